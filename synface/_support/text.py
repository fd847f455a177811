"""Text files as people save them: any line ending, UTF-8, UTF-16 or UTF-32, gzipped or not."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from synface._support.inputs import note_input
from synface.errors import SynfaceError

_LARGEST = 2 * 10**9
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    path: str | Path, comments: str = "", code_page: str = "", most: int = _LARGEST
) -> str:
    """Return the file's text with `\\n` line endings and no byte-order mark.

    A legacy code page is refused, not guessed, unless `code_page` names one or it shows only after
    the mark of `comments`. So is a file of over `most` bytes, without reading further.
    """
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
    return _decode(bytes(data), path, comments, code_page)


def _decode(data: bytes, path: str | Path, comments: str, code_page: str) -> str:
    encoding = _encoding(data)
    if comments and encoding == "utf-8":
        remark = rb"(?m)(?:^|(?<=\s))" + re.escape(comments.encode()) + rb"[^\r\n]*"
        data = re.sub(remark, lambda found: found[0].decode(errors="replace").encode(), data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not code_page or encoding != "utf-8":
            where = f"{path}, line {data.count(10, 0, error.start) + 1}"
            raise SynfaceError(f"{where}: not UTF-8 text; save the file as UTF-8") from None
        text = data.decode(code_page, "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def reason(error: BaseException) -> str:
    """The cause of an error in words, without an errno or a repeated path."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if len(data) >= 2 and data[:2].count(0) == 1:  # UTF-16 with no mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
