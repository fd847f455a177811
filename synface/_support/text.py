"""Text files as people save them: any line ending, UTF-8, UTF-16 or UTF-32, gzipped or not."""

import gzip
import json
import zlib
from pathlib import Path

from synface._support.inputs import note_input
from synface.errors import SynfaceError

_LARGEST = 2 * 10**9


def read_text(
    path: str | Path, comments: str = "", code_page: str = "", most: int = _LARGEST
) -> str:
    """Return the file's text with `\\n` line endings and no byte-order mark.

    A file that is not Unicode is read in `code_page`. With none named, it is refused and not
    guessed, unless all but ASCII lies after the mark of `comments`. A file of over `most` bytes is
    refused without reading further. Each refusal is a SynfaceError.
    """
    from bs4 import UnicodeDammit  # it is slow to import, and many modules need only `reason`

    data = _read_bytes(path, most)
    encodings = [json.detect_encoding(data), code_page or "latin-1"]
    decoded = UnicodeDammit(data, user_encodings=encodings)
    text = (decoded.unicode_markup or "").lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if decoded.original_encoding == "latin-1":
        for number, line in enumerate(text.split("\n"), 1):
            if not (line.partition(comments)[0] if comments else line).isascii():
                raise SynfaceError(f"{path}, line {number}: not UTF-8 text; save the file as UTF-8")
    return text


def reason(error: BaseException) -> str:
    """The cause of an error in words, without an errno or a repeated path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _read_bytes(path: str | Path, most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            note_input(file.fileno())
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = bytearray()
            while len(data) <= most and (block := source.read(1 << 20)):
                data += block
    except (OSError, EOFError, zlib.error) as error:
        raise SynfaceError(f"cannot read {path}: {reason(error)}") from None
    if len(data) > most:
        raise SynfaceError(f"{path} is too large: the limit is {most // 10**6} MB")
    return bytes(data)
