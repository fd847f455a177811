"""Sampled instruments: random tunes on a General MIDI sound font, played by FluidSynth."""

import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE
from synface.training.corpus import fingerprint

_VOICES = {52, 53, 54, 85, 91, 121}  # choirs, sung leads and breath
PROGRAMS = [program for program in range(128) if program not in _VOICES]
_TUNE_MS, _DRUMS = 6000, 9
Message = tuple[int, bytes]  # at a time in ms


def cached_tunes(font: Path, cache: Path) -> list[Floats]:
    """Half an hour of tunes: each instrument twice alone, and once in a band."""
    path = cache / f"tunes-{fingerprint(font.read_bytes())}.npy"
    if not path.exists():
        rng = np.random.default_rng(0)
        bands = [[program, *rng.choice(PROGRAMS, 2).tolist()] for program in PROGRAMS]
        tunes = render(font, [[program] for program in 2 * PROGRAMS] + bands, rng)
        with replacing(path) as partial, partial.open("wb") as out:
            np.save(out, tunes)
    return [tune for tune in np.load(path, "r") if tune.any()]


def render(font: Path, bands: list[list[int]], rng: Generator) -> Floats:
    """(bands, 6 s at 16 kHz). A band lists its programs; one of several has drums too."""
    if not shutil.which("fluidsynth"):
        raise SynfaceError("a sound font needs FluidSynth: sudo apt install fluidsynth")
    with font.open("rb") as file:
        if file.read(12)[8:] != b"sfbk":
            raise SynfaceError(f"{font} is not a sound font (.sf2)")
    messages = [
        (number * _TUNE_MS + ms, message)
        for number, band in enumerate(bands)
        for ms, message in sorted(_tune(band, rng), key=lambda timed: timed[0])
    ]
    with tempfile.TemporaryDirectory() as folder:
        score, sound = Path(folder, "tunes.mid"), Path(folder, "tunes.raw")
        score.write_bytes(_midi_file(messages))
        options = ["-niq", "-r", str(SAMPLE_RATE), "-T", "raw", "-O", "float", "-F", str(sound)]
        done = subprocess.run(["fluidsynth", *options, font.resolve(), score], capture_output=True)
        if done.returncode or not sound.exists():
            raise SynfaceError(f"FluidSynth cannot play {font}: {done.stderr.decode()[-200:]}")
        left = np.fromfile(sound, np.float32)[::2]
    return np.resize(left, (len(bands), _TUNE_MS * SAMPLE_RATE // 1000))


def _tune(band: list[int], rng: Generator) -> Iterator[Message]:
    beat = int(rng.uniform(130, 600))
    for channel, program in [*enumerate(band), *([(_DRUMS, 0)] if len(band) > 1 else [])]:
        yield 0, bytes([0xC0 + channel, program])
        root = 43 if channel == _DRUMS else int(rng.integers(40, 78))
        chord, at = [0, 7, 4][: rng.choice([1, 1, 1, 2, 3])], 0
        while at < _TUNE_MS - 100:
            gap, step = beat * int(rng.choice([1, 1, 2, 4])), int(rng.integers(-7, 8))
            end = min(at + int(gap * rng.uniform(0.6, 1)), _TUNE_MS - 1)
            for interval in chord:
                key = root + step + interval
                yield at, bytes([0x90 + channel, key, int(rng.integers(60, 120))])
                yield end, bytes([0x80 + channel, key, 0])
            at += gap
        yield _TUNE_MS - 1, bytes([0xB0 + channel, 120, 0])  # all sound off


def _midi_file(messages: list[Message]) -> bytes:
    """One track with 500 ticks to the default beat of half a second, so that a tick is 1 ms."""
    track, now = bytearray(), 0
    for ms, message in [*messages, (messages[-1][0] + 1, b"\xff\x2f\x00")]:
        wait, now = ms - now, ms
        track += bytes([0x80 | wait >> 7, wait & 0x7F]) + message
    return b"MThd" + struct.pack(">IHHH4sI", 6, 0, 1, 500, b"MTrk", len(track)) + track
