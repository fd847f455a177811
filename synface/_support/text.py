"""Reads text files with any line ending, in UTF-8, UTF-16 or UTF-32, gzipped or not."""

import gzip
import json
import zlib
from pathlib import Path

from synface._support.inputs import note_input
from synface.errors import SynfaceError

_DEFAULT_MAX_BYTES = 2 * 10**9
_BLOCK_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def read_text(
    path: str | Path, comments: str = "", code_page: str = "", max_bytes: int = _DEFAULT_MAX_BYTES
) -> str:
    """Return the file's text with `\\n` line endings and no byte-order mark.

    Args:
        path: The file to read.
        comments: The character that starts a comment, if the format has comments.
        code_page: The encoding of a file that is not Unicode. If none is given, the encoding is not
            guessed: such a file is accepted only if it is ASCII everywhere outside its comments.
        max_bytes: The maximum size in bytes, after decompression. Reading stops there.

    Raises:
        SynfaceError: The file cannot be read, is too large, or is in an unknown encoding.
    """
    from bs4 import UnicodeDammit  # it is slow to import, and many modules need only `reason`

    data = _read_bytes(path, max_bytes)
    encodings = [json.detect_encoding(data), code_page or "latin-1"]
    decoded = UnicodeDammit(data, user_encodings=encodings)
    text = (decoded.unicode_markup or "").lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if decoded.original_encoding == "latin-1":
        for number, line in enumerate(text.split("\n"), 1):
            before_comment = line.partition(comments)[0] if comments else line
            if not before_comment.isascii():
                raise SynfaceError(f"{path}, line {number}: not UTF-8 text; save the file as UTF-8")
    return text


def reason(error: BaseException) -> str:
    """Return the cause of an error in words, without an errno or a repeated path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _read_bytes(path: str | Path, max_bytes: int) -> bytes:
    """Return a file's contents, decompressed if it is gzipped."""
    try:
        with open(path, "rb") as file:
            note_input(file.fileno())
            is_gzipped = file.peek(2).startswith(_GZIP_MAGIC)
            source = gzip.GzipFile(fileobj=file) if is_gzipped else file
            data = bytearray()
            while len(data) <= max_bytes and (block := source.read(_BLOCK_BYTES)):
                data += block
    except (OSError, EOFError, zlib.error) as error:
        raise SynfaceError(f"cannot read {path}: {reason(error)}") from None
    if len(data) > max_bytes:
        raise SynfaceError(f"{path} is too large: the limit is {max_bytes // 10**6} MB")
    return bytes(data)
