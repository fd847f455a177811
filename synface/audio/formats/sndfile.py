"""Reads FLAC, AIFF and many older formats, through libsndfile."""

import os
import re
from collections.abc import Iterator
from typing import IO

import soundfile

from synface.audio.formats.sound import Blocks, CutShortError, Sound, UnsupportedError
from synface.errors import SynfaceError

_NEAR_END_BYTES = 1 << 15  # an error this near the end means truncation, and an earlier one damage
# Lengths from these up stand for "unknown", as when the file was written to a pipe.
_UNKNOWN_FRAMES = 2**40
_UNKNOWN_BYTES = 0x7F000000
_LENGTH_TOLERANCE_BYTES = 8
# The line in libsndfile's log that gives the stated length of the data, and then the true one.
_WRONG_LENGTH = re.compile(r"(?m)^\s*(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)")


class _SequentialSoundFile(soundfile.SoundFile):
    """Stops soundfile from seeking after each read, which fails on FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class _NamelessPath(str):
    """A path that hides its suffix from soundfile, which would guess the format from it."""

    name = ""


def read_sndfile(file: IO[bytes]) -> Iterator[Sound]:
    """Yield the one sound of a file, which must be on disk.

    Raises:
        UnsupportedError: libsndfile does not know the format, or takes it for raw samples, Ogg or
            MP3. Those are left to FFmpeg; libsndfile takes much for MP3 that is not.
    """
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    # On Windows a file descriptor cannot be shared with the library.
    source = _NamelessPath(file.name) if os.name == "nt" else os.dup(file.fileno())
    try:
        sound = _SequentialSoundFile(source)
    except soundfile.LibsndfileError:
        raise UnsupportedError from None
    with sound:
        if sound.format in ("RAW", "MP3", "OGG"):
            raise UnsupportedError
        seconds = sound.frames / sound.samplerate if sound.frames < _UNKNOWN_FRAMES else None
        yield Sound(sound.samplerate, _blocks(sound, file), seconds)


def _blocks(sound: soundfile.SoundFile, file: IO[bytes]) -> Blocks:
    """Yield a quarter of a second at a time, and then raise CutShortError if some is missing."""
    frames_read = 0
    try:
        while True:
            block = sound.read(sound.samplerate // 4, dtype="float32")
            if not len(block):
                break
            frames_read += len(block)
            yield block
    except soundfile.LibsndfileError as error:
        unread_bytes = os.fstat(file.fileno()).st_size - os.lseek(file.fileno(), 0, os.SEEK_CUR)
        if unread_bytes < _NEAR_END_BYTES:
            raise CutShortError from None
        raise SynfaceError(error.error_string) from None
    for stated, actual in _WRONG_LENGTH.findall(sound.extra_info):
        if int(actual) + _LENGTH_TOLERANCE_BYTES < int(stated) < _UNKNOWN_BYTES:
            raise CutShortError
    if sound.format == "FLAC" and frames_read < sound.frames < _UNKNOWN_FRAMES:
        raise CutShortError
