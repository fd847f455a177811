"""Sampled instruments: random tunes on a General MIDI sound font, played by FluidSynth."""

import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE
from synface.training.augment.instruments import draw_chord
from synface.training.corpus import fingerprint

_VOCAL_PROGRAMS = {52, 53, 54, 85, 91, 121}  # choirs, sung leads and breath
_PROGRAMS = [program for program in range(128) if program not in _VOCAL_PROGRAMS]
_TUNE_MS = 6000

_DRUM_CHANNEL = 9
_DRUM_ROOT_KEY = 43
# MIDI status bytes, to which the channel is added.
_NOTE_OFF = 0x80
_NOTE_ON = 0x90
_CONTROL_CHANGE = 0xB0
_PROGRAM_CHANGE = 0xC0
_ALL_SOUND_OFF = 120  # a controller's number
_END_OF_TRACK = b"\xff\x2f\x00"
_TICKS_PER_BEAT = 500  # the default beat is half a second, so a tick is 1 ms


class _Message(NamedTuple):
    time_ms: int
    data: bytes


def cached_tunes(font: Path, cache: Path) -> list[Floats]:
    """Return half an hour of tunes: each instrument twice alone, and once leading a band.

    They are rendered once for each sound font, and kept in the folder `cache`. Silent ones are left
    out.
    """
    path = cache / f"tunes-{fingerprint(font.read_bytes())}.npy"
    if not path.exists():
        rng = np.random.default_rng(0)
        solos = [[program] for program in 2 * _PROGRAMS]
        trios = [[program, *rng.choice(_PROGRAMS, 2).tolist()] for program in _PROGRAMS]
        tunes = render(font, solos + trios, rng)
        with replacing(path) as partial, partial.open("wb") as out:
            np.save(out, tunes)
    return [tune for tune in np.load(path, mmap_mode="r") if tune.any()]


def render(font: Path, bands: list[list[int]], rng: Generator) -> Floats:
    """Play a random tune of 6 s for each band.

    Args:
        font: A sound font, in the .sf2 format.
        bands: The General MIDI programs of each band. A band of more than one has drums too.
        rng: The source of the tunes.

    Returns:
        Audio shaped (bands, samples).

    Raises:
        SynfaceError: FluidSynth is not installed, or cannot play this file.
    """
    if not shutil.which("fluidsynth"):
        raise SynfaceError("a sound font needs FluidSynth: sudo apt install fluidsynth")
    with font.open("rb") as file:
        if file.read(12)[8:] != b"sfbk":
            raise SynfaceError(f"{font} is not a sound font (.sf2)")
    messages = []
    for number, band in enumerate(bands):
        tune = sorted(_random_tune(band, rng), key=lambda message: message.time_ms)
        messages += [_Message(number * _TUNE_MS + time_ms, data) for time_ms, data in tune]
    audio = _run_fluidsynth(font, _midi_file(messages))
    return np.resize(audio, (len(bands), _TUNE_MS * SAMPLE_RATE // 1000))


def _run_fluidsynth(font: Path, midi: bytes) -> Floats:
    """Render a MIDI file, and return its left channel."""
    with tempfile.TemporaryDirectory() as folder:
        score = Path(folder, "tunes.mid")
        sound = Path(folder, "tunes.raw")
        score.write_bytes(midi)
        options = ["-niq", "-r", str(SAMPLE_RATE), "-T", "raw", "-O", "float", "-F", str(sound)]
        done = subprocess.run(["fluidsynth", *options, font.resolve(), score], capture_output=True)
        if done.returncode or not sound.exists():
            raise SynfaceError(f"FluidSynth cannot play {font}: {done.stderr.decode()[-200:]}")
        return np.fromfile(sound, np.float32)[::2]


def _random_tune(band: list[int], rng: Generator) -> Iterator[_Message]:
    """Yield the messages of one tune, one channel after another."""
    beat_ms = int(rng.uniform(130, 600))
    parts = list(enumerate(band))
    if len(band) > 1:
        parts.append((_DRUM_CHANNEL, 0))
    for channel, program in parts:
        yield _Message(0, bytes([_PROGRAM_CHANGE + channel, program]))
        root_key = _DRUM_ROOT_KEY if channel == _DRUM_CHANNEL else int(rng.integers(40, 78))
        chord = draw_chord(rng)
        start_ms = 0
        while start_ms < _TUNE_MS - 100:
            gap_ms = beat_ms * int(rng.choice([1, 1, 2, 4]))
            semitones = int(rng.integers(-7, 8))
            end_ms = min(start_ms + int(gap_ms * rng.uniform(0.6, 1)), _TUNE_MS - 1)
            for interval in chord:
                key = root_key + semitones + interval
                velocity = int(rng.integers(60, 120))
                yield _Message(start_ms, bytes([_NOTE_ON + channel, key, velocity]))
                yield _Message(end_ms, bytes([_NOTE_OFF + channel, key, 0]))
            start_ms += gap_ms
        yield _Message(_TUNE_MS - 1, bytes([_CONTROL_CHANGE + channel, _ALL_SOUND_OFF, 0]))


def _midi_file(messages: list[_Message]) -> bytes:
    """Return a standard MIDI file of one track. The messages must be in order of time."""
    end = _Message(messages[-1].time_ms + 1, _END_OF_TRACK)
    track = bytearray()
    previous_ms = 0
    for time_ms, data in [*messages, end]:
        delta = time_ms - previous_ms
        track += bytes([0x80 | delta >> 7, delta & 0x7F]) + data  # two bytes of 7 bits each
        previous_ms = time_ms
    header = b"MThd" + struct.pack(">IHHH", 6, 0, 1, _TICKS_PER_BEAT)  # 6 bytes, format 0, 1 track
    return header + b"MTrk" + struct.pack(">I", len(track)) + track
