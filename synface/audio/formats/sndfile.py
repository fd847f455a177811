"""What libsndfile decodes: FLAC, AIFF and many older formats."""

import os
import re
from collections.abc import Iterator
from typing import IO

import soundfile

from synface.audio.formats.sound import Blocks, CutShortError, Sound, UnsupportedError
from synface.errors import SynfaceError

_NEAR_END = 1 << 15  # bytes; a fault here is a cut, and further back it is damage
_TOO_SHORT = re.compile(r"(?m)^\s*(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)")


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after each read, which fails on FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class _Nameless(str):
    """A path from whose suffix soundfile can guess nothing."""

    name = ""


def read_sndfile(file: IO[bytes]) -> Iterator[Sound]:
    """`file` must be on disk. libsndfile takes much for MP3 that is not."""
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:  # Windows cannot share descriptors
        sound = _Sequential(_Nameless(file.name) if os.name == "nt" else os.dup(file.fileno()))
    except soundfile.LibsndfileError:
        raise UnsupportedError from None
    with sound:
        if sound.format in ("RAW", "MP3", "OGG"):
            raise UnsupportedError
        seconds = sound.frames / sound.samplerate if sound.frames < 2**40 else None
        yield Sound(sound.samplerate, _blocks(sound, file), seconds)


def _blocks(sound: soundfile.SoundFile, file: IO[bytes]) -> Blocks:
    frames = 0
    try:
        while len(block := sound.read(sound.samplerate // 4, dtype="float32")):
            frames += len(block)
            yield block
    except soundfile.LibsndfileError as error:
        unread = os.fstat(file.fileno()).st_size - os.lseek(file.fileno(), 0, os.SEEK_CUR)
        if unread < _NEAR_END:
            raise CutShortError from None
        raise SynfaceError(error.error_string) from None
    lengths = _TOO_SHORT.findall(sound.extra_info)
    if any(int(found) + 8 < int(stated) < 0x7F000000 for stated, found in lengths) or (
        sound.format == "FLAC" and frames < sound.frames < 2**40
    ):
        raise CutShortError
