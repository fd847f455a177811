"""Finds audio files, and reads them block by block as samples at one rate."""

import itertools
import logging
import os
import stat
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface._support.inputs import note_input
from synface._support.text import reason
from synface.audio.formats.sound import CutShortError, UnsupportedError
from synface.audio.formats.wav import PcmLayout
from synface.audio.readers import read_by_content, read_headerless, read_pipe
from synface.audio.resampler import Resampler, check_rate, make_resampler, push_samples, resample
from synface.audio.samples import Mixer, NoSuchChannelError, own_channel
from synface.audio.scale import WrongFormatError
from synface.audio.standard_input import open_standard_input
from synface.errors import SynfaceError

log = logging.getLogger("synface")

# These pick the audio files out of a folder. A file's format is always judged by its content.
SUFFIXES = tuple(
    ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .aifc .au .sph .caf .w64 .m4a .m4b .aac .mp4 .m4v "
    ".mov .3gp .webm .weba .mkv .mka .amr .wma .avi .ac3 .mp2 .bwf "
    ".wave .rf64 .flv .mts .m2ts .mxf .wv .ape .wmv .mpg".split()
)
# What a reader may raise when a file's bytes make no sense.
_PARSE_ERRORS = (ValueError, LookupError, struct.error, ArithmeticError)


@dataclass(frozen=True)
class InputOptions:
    """How to read an audio file.

    Attributes:
        raw: The rate, channels and sample format, for a file that has no header.
        channel: The speaker's channel, counted from 1. None mixes them all.
        track: The sound track, counted from 1. None is the file's default one.
    """

    raw: PcmLayout | None = None
    channel: int | None = None
    track: int | None = None


class AudioFile:
    """An open recording, which can be read once. Use it in a `with` block.

    Iterating over it gives blocks of mono float32.

    Args:
        path: An audio or video file, or `-` for standard input.
        options: How to read it.

    Attributes:
        name: What messages call it.
        is_pipe: Whether it is standard input, or anything else that is not a regular file.
        rate: The sample rate of all blocks, in Hz.
        seconds: An estimate of the length, or None if the file states none.

    Raises:
        SynfaceError: It cannot be opened, is not audio, or is damaged at its start.
    """

    def __init__(self, path: str | Path, options: InputOptions | None = None) -> None:
        is_stdin = str(path) == "-"
        self.name = "standard input" if is_stdin else str(path)
        self.is_pipe = is_stdin
        self._options = options or InputOptions()
        try:
            self._file = open_standard_input() if is_stdin else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise SynfaceError(f"cannot read {self.name}: {reason(error)}") from None
        has_descriptor = not (is_stdin and os.name == "nt")
        if has_descriptor:
            note_input(self._file.fileno())
            self.is_pipe |= not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)

        if self._options.raw:
            self._sounds = read_headerless(self._file, self._options.raw)
        elif self.is_pipe:
            self._sounds = read_pipe(self._file, self.name, self._options.track)
        else:
            self._sounds = read_by_content(self._file, self.name, self._options.track)
        try:
            self._first_sound = next(self._sounds)
            self.rate = check_rate(self._first_sound.rate)
        except (SynfaceError, OSError, CutShortError, StopIteration, *_PARSE_ERRORS) as error:
            self.__exit__()
            has_message = isinstance(error, SynfaceError | OSError)
            cause = reason(error) if has_message else "it is damaged or cut short"
            raise SynfaceError(f"cannot read {self.name}: {cause}") from None
        self.seconds = self._first_sound.seconds

    def __enter__(self) -> "AudioFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._sounds.close()
        self._file.close()

    def __iter__(self) -> Iterator[Floats]:
        return map(own_channel, self.blocks())

    def blocks(self) -> Iterator[Floats]:
        """Yield blocks as a `Mixer` gives them: with a chosen channel, they hold the others too.

        A file that is cut short gives what it has, and a warning is logged.

        Raises:
            SynfaceError: The file is damaged, lacks the channel, or is not in its stated format.
        """
        mixer = Mixer(self._options.channel)
        count = 0
        try:
            for sound in itertools.chain([self._first_sound], self._sounds):
                mixed = map(mixer.to_mono, sound.blocks)
                for block in _resample_blocks(mixed, sound.rate, self.rate):
                    count += len(block)
                    yield block
        except CutShortError:
            if not count:
                raise SynfaceError(f"{self.name} is cut short before its sound begins") from None
            log.warning("warning: %s is cut short; it ends at %.2f s", self.name, count / self.rate)
        except (NoSuchChannelError, WrongFormatError) as error:
            raise SynfaceError(f"{self.name}: {error}") from None
        except (UnsupportedError, OSError, *_PARSE_ERRORS) as error:
            raise SynfaceError(
                f"{self.name} is damaged at {count / self.rate:.1f} s: {reason(error)}"
            ) from None

    def read(self) -> Floats:
        """Return the whole recording as mono float32. The errors are those of `blocks`."""
        return np.concatenate([np.zeros(0, np.float32), *self])


def _resample_blocks(blocks: Iterator[Floats], rate: int, target: int) -> Iterator[Floats]:
    """Resample blocks, mono or (n, channels). The parts of a joined file may differ in rate."""
    if rate == target:
        yield from blocks
        return
    resamplers = defaultdict[int, Resampler](lambda: make_resampler(check_rate(rate), target))

    def resampled(block: Floats) -> Floats:
        if block.ndim == 1:
            return push_samples(resamplers[0], block)
        channels = np.ascontiguousarray(block.T)
        outputs = [push_samples(resamplers[n], channel) for n, channel in enumerate(channels)]
        return np.stack(outputs, axis=1)

    channel_shape: tuple[int, ...] = ()
    for block in blocks:
        channel_shape = block.shape[1:]
        yield resampled(block)
    look_ahead = resamplers[0].taps.shape[1] // 2  # this much silence flushes the filter
    yield resampled(np.zeros((look_ahead, *channel_shape), np.float32))


def read_speech(path: str | Path) -> Floats:
    """Read a whole file as mono float32 at 16 kHz. The errors are those of `AudioFile`."""
    with AudioFile(path) as audio:
        return resample(audio.read(), audio.rate)


def find_audio(folder: Path) -> list[Path]:
    """Return those of `find_files(folder)` that have the suffix of an audio or video file."""
    return [path for path in find_files(folder) if path.suffix.lower() in SUFFIXES]


def find_files(folder: Path) -> list[Path]:
    """Return the files in and below a folder, sorted, except those whose names start with a dot.

    A link to a folder is followed, unless that would visit some files twice.

    Raises:
        SynfaceError: It is not a folder.
    """
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder")
    found = []
    roots = {folder.resolve()}
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        found += [Path(parent, name) for name in names if not name.startswith(".")]
        for name in sorted(subfolders):
            subfolder = Path(parent, name)
            if not subfolder.is_symlink():
                continue
            target = subfolder.resolve()
            if any(target.is_relative_to(root) or root.is_relative_to(target) for root in roots):
                subfolders.remove(name)  # so that os.walk does not enter it
            else:
                roots.add(target)
    return sorted(found)
