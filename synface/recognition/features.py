"""Causal log-mel features, one frame for every 10 ms. Training and the engine share this code.

A frame's 25 ms window ends at its newest sample and falls off over the last 5 ms, so the newest
sound weighs more than in a symmetric window. Nothing is normalised by the utterance, which a live
stream could not reproduce; a running mean stands in for that.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synface.arrays import Floats, Ints
from synface.jit import kernel, leaf
from synface.timebase import HOP, SAMPLE_RATE

BANDS = 40
FEATURES = 4 * BANDS  # spectral shape, two backward differences, distance from the running mean
_WINDOW, _FALL = 400, 80
_HALF = 256  # the 512-point real transform runs as a 256-point complex one
_FLOOR = 2e-8  # about the rounding noise of 16-bit audio
_MEAN_FRAMES = 150


class Tables(NamedTuple):
    window: Floats  # (400,)
    circle: Floats  # (2, 256): cos and -sin of 2 pi k / 512
    twiddles: Floats  # (2, 256): the stage with butterflies of span s uses [s, 2 s)
    reversal: Ints  # (256,)
    filters: Floats  # (BANDS, 256)
    spans: Ints  # (BANDS, 2): where each filter is not zero


class FrontEnd(NamedTuple):
    tables: Tables
    samples: Floats  # (400,): the window being filled
    memory: Floats  # (3, BANDS): the last two frames and the running mean
    counters: Ints  # samples in the unfinished hop; frames so far


def make_front_end(warp: float = 1.0) -> FrontEnd:
    """`warp` scales the frequency axis, as a longer or shorter vocal tract would."""
    memory = np.zeros((3, BANDS), np.float32)
    return FrontEnd(_tables(warp), np.zeros(_WINDOW, np.float32), memory, np.zeros(2, np.int64))


@kernel
def push_audio(front: FrontEnd, audio: Floats) -> tuple[Floats, Floats]:
    """Return features (frames, FEATURES) and dBFS levels (frames,) of the frames completed."""
    samples, counters = front.samples, front.counters
    frames = (counters[0] + len(audio)) // HOP
    features = np.empty((frames, FEATURES), np.float32)
    levels = np.empty(frames, np.float32)
    scratch = np.empty((4, _HALF), np.float32)
    taken = 0
    for frame in range(frames + 1):
        count = min(HOP - counters[0], len(audio) - taken)
        _copy(samples[_WINDOW - HOP + counters[0] :], audio[taken : taken + count])
        counters[0] += count
        taken += count
        if frame < frames:
            levels[frame] = _log_mel(front.tables, samples, scratch)
            _describe(scratch[3], front.memory, counters[1], features[frame])
            _copy(samples, samples[HOP:])
            counters[0] = 0
            counters[1] += 1
    return features, levels


@leaf
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def _log_mel(tables: Tables, samples: Floats, scratch: Floats) -> float:
    """Leave the log band energies in `scratch[3]` and return the level."""
    window, circle = tables.window, tables.circle
    real, imag, power = scratch[0], scratch[1], scratch[2]
    offset = np.float32(0.0)  # DC; the window sums to 1
    for i in range(_WINDOW):
        offset += window[i] * samples[i]
    energy = np.float32(1e-10)
    for i in range(_WINDOW):
        energy += window[i] * (samples[i] - offset) ** 2
    real[:] = 0.0
    imag[:] = 0.0
    for i in range(_WINDOW // 2):
        slot = np.uint64(tables.reversal[i])
        real[slot] = window[2 * i] * (samples[2 * i] - offset)
        imag[slot] = window[2 * i + 1] * (samples[2 * i + 1] - offset)
    _transform(real, imag, tables.twiddles)
    for k in range(1, _HALF):  # untangle the spectra of the even and the odd samples
        mirror = np.uint64(_HALF - k)
        odd_real, odd_imag = imag[k] + imag[mirror], real[mirror] - real[k]
        a = real[k] + real[mirror] + circle[0, k] * odd_real - circle[1, k] * odd_imag
        b = imag[k] - imag[mirror] + circle[0, k] * odd_imag + circle[1, k] * odd_real
        power[k] = a * a + b * b
    for band in range(BANDS):
        total = np.float32(_FLOOR)
        for k in range(np.uint64(tables.spans[band, 0]), np.uint64(tables.spans[band, 1])):
            total += tables.filters[band, k] * power[k]
        scratch[3, band] = np.log(total)
    return 10 * np.log10(energy)


@leaf
def _transform(real: Floats, imag: Floats, twiddles: Floats) -> None:
    """In-place radix-2 FFT of bit-reversed input. numpy's FFT cannot be called from a kernel."""
    span = 1
    while span < _HALF:
        for start in range(0, _HALF, 2 * span):
            for k in range(span):
                low, high, w = (
                    np.uint64(start + k),
                    np.uint64(start + k + span),
                    np.uint64(span + k),
                )
                a = twiddles[0, w] * real[high] - twiddles[1, w] * imag[high]
                b = twiddles[0, w] * imag[high] + twiddles[1, w] * real[high]
                real[high], imag[high] = real[low] - a, imag[low] - b
                real[low] += a
                imag[low] += b
        span *= 2


@leaf
def _describe(mel: Floats, memory: Floats, frame: int, out: Floats) -> None:
    """Scale the four views of a frame to about unit variance."""
    level = np.float32(0.0)
    for band in range(BANDS):
        level += mel[band] / np.float32(BANDS)
    if frame == 0:
        _copy(memory[0], mel[:BANDS])
        _copy(memory[1], mel[:BANDS])
    rate = np.float32(1.0 / min(frame + 1, _MEAN_FRAMES))
    for band in range(BANDS):
        now = mel[band]
        memory[2, band] += rate * (now - memory[2, band])
        out[band] = (now - 0.75 * level + 1.5) / 2.5
        out[BANDS + band] = now - memory[0, band]
        out[2 * BANDS + band] = (now - memory[1, band]) / 1.5
        out[3 * BANDS + band] = (now - memory[2, band]) / 2.5
        memory[1, band] = memory[0, band]
        memory[0, band] = now


@lru_cache(maxsize=64)
def _tables(warp: float) -> Tables:
    rise = np.sin(np.pi / 2 * (np.arange(_WINDOW - _FALL) + 0.5) / (_WINDOW - _FALL)) ** 2
    window = np.concatenate([rise, np.cos(np.pi / 2 * (np.arange(_FALL) + 0.5) / _FALL)])
    index = np.arange(_HALF)
    span = 2 ** np.floor(np.log2(np.maximum(index, 1)))
    turns = [np.pi * index / _HALF, np.pi * (index - span) / span]
    circle, twiddles = (np.stack([np.cos(t), -np.sin(t)]).astype(np.float32) for t in turns)
    reversal = np.array([int(f"{i:08b}"[::-1], 2) for i in index], np.int64)
    filters = _mel_filters(warp) * window.sum() ** 2 / 4  # undo the scaling inside the transform
    spans = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in filters], np.int64)
    window = (window / window.sum()).astype(np.float32)
    return Tables(window, circle, twiddles, reversal, filters.astype(np.float32), spans)


def _mel_filters(warp: float) -> Floats:
    """Triangles from 60 to 7600 Hz, tilted upwards as pre-emphasis would be."""
    edges = 700 * (np.geomspace(1 + 60 / 700, 1 + 7600 / 700, BANDS + 2) - 1)
    edges = np.interp(edges, [0, 4800, 8000], [0, 4800 * warp, 8000])
    hertz = np.arange(_HALF) * SAMPLE_RATE / (2 * _HALF)
    triangles = np.array([np.interp(hertz, edges[b : b + 3], [0, 1, 0]) for b in range(BANDS)])
    return triangles / triangles.sum(axis=1, keepdims=True) * (0.25 + hertz / 1000)
