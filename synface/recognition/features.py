"""Causal log-mel features, one frame for every 10 ms. Training and the engine share this code.

A frame's 25 ms window ends at its newest sample and falls off over the last 5 ms, so the newest
sound weighs more than in a symmetric window. Nothing is normalised by the utterance, which a live
stream could not reproduce; a running mean stands in for that.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.timebase import HOP, SAMPLE_RATE

BANDS = 40
FEATURES = 4 * BANDS  # spectral shape, two backward differences, distance from the running mean
_WINDOW, _FALL = 400, 80
_HALF = 256  # the 512-point real transform runs as a 256-point complex one
FLOOR = 2e-8  # about the rounding noise of 16-bit audio
MEAN_FRAMES = 150
KURTOSIS_FLOOR = 1e-10  # a power; it gives digital silence a defined kurtosis


class Features(NamedTuple):
    """What the front end measures, with a row for each frame."""

    values: Floats  # (frames, FEATURES): the input of the phone network
    levels: Floats  # (frames,), in dBFS
    kurtosis: Floats  # (frames,): see `describe_into`


class FilterBank(Struct):
    """Read-only, and shared by all streams."""

    window: Vector[np.float32]  # (400,)
    circle: Matrix[np.float32]  # (2, 256): cos and -sin of 2 pi k / 512
    twiddles: Matrix[np.float32]  # (2, 256): the stage with butterflies of span s uses [s, 2 s)
    reversal: Vector[np.uint64]  # (256,)
    filters: Matrix[np.float32]  # (BANDS, 256)
    spans: Matrix[np.uint64]  # (BANDS, 2): where each filter is not zero


class FrontEnd(Struct):
    bank: FilterBank
    samples: Vector[np.float32]  # (400,): the window being filled
    real: Vector[np.float32]  # (256,): the transform
    imag: Vector[np.float32]
    power: Vector[np.float32]  # (256,)
    mel: Vector[np.float32]  # (BANDS,): the log energies of this frame,
    last: Vector[np.float32]  # of the two before it,
    before_last: Vector[np.float32]
    mean: Vector[np.float32]  # and their running mean
    filled: int = 0  # samples in the unfinished hop
    frames: int = 0  # so far


def make_front_end(warp: float = 1.0) -> FrontEnd:
    """`warp` scales the frequency axis, as a longer or shorter vocal tract would."""
    real, imag, power = np.zeros((3, _HALF), np.float32)
    mel, last, before_last, mean = np.zeros((4, BANDS), np.float32)
    return FrontEnd(
        bank=_filter_bank(warp), samples=np.zeros(_WINDOW, np.float32), real=real, imag=imag,
        power=power, mel=mel, last=last, before_last=before_last, mean=mean,
    )  # fmt: skip


def push_audio(front: FrontEnd, audio: Floats) -> Features:
    """Take 16 kHz mono audio, and return the features of the frames that it completes."""
    frames = (front.filled + len(audio)) // HOP
    features = Features(
        np.empty((frames, FEATURES), np.float32), *np.empty((2, frames), np.float32)
    )
    describe_into(front, audio, len(audio), *features, 0)
    return features


@stage
def describe_into(
    front: FrontEnd,
    audio: Floats,
    length: int,
    features: Floats,
    levels: Floats,
    kurtosis: Floats,
    row: int,
) -> int:
    """Write the frames that audio[:length] completes from `row` on, and return the row after.

    `kurtosis` gets the natural logarithm of the kurtosis of the waveform's slope. A near voice
    has sharp glottal pulses and a room smears them, so the speaker detector reads it as distance.
    """
    samples, taken = front.samples, 0
    while taken < length:
        count = min(HOP - front.filled, length - taken)
        _copy(samples[_WINDOW - HOP + front.filled :], audio[taken : taken + count])
        front.filled += count
        taken += count
        if front.filled == HOP:
            levels[row] = _take_window(front)
            kurtosis[row] = _log_kurtosis(samples)
            _transform(front.real, front.imag, front.bank.twiddles)
            _log_mel(front)
            _describe(front, features[row])
            _copy(samples, samples[HOP:])
            front.filled = 0
            front.frames += 1
            row += 1
    return row


@leaf
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def _take_window(front: FrontEnd) -> float:
    """Lay the even and the odd samples out for the transform, and return their level."""
    window, reversal, samples = front.bank.window, front.bank.reversal, front.samples
    real, imag = front.real, front.imag
    offset = np.float32(0.0)  # DC; the window sums to 1
    for i in range(_WINDOW):
        offset += window[i] * samples[i]
    energy = np.float32(1e-10)
    for i in range(_WINDOW):
        energy += window[i] * (samples[i] - offset) * (samples[i] - offset)
    for i in range(_HALF):
        real[i] = imag[i] = 0.0
    for i in range(_WINDOW // 2):
        real[reversal[i]] = window[2 * i] * (samples[2 * i] - offset)
        imag[reversal[i]] = window[2 * i + 1] * (samples[2 * i + 1] - offset)
    return 10 * math.log10(energy)


@leaf
def _log_kurtosis(samples: Floats) -> float:
    later = samples[1:]
    second = fourth = np.float32(0.0)
    for i in range(len(later)):
        square = (later[i] - samples[i]) * (later[i] - samples[i])
        second += square
        fourth += square * square
    variance = second / len(later) + KURTOSIS_FLOOR
    return math.log(1 + fourth / len(later) / (variance * variance))


@leaf
def _log_mel(front: FrontEnd) -> None:
    circle, filters, spans = front.bank.circle, front.bank.filters, front.bank.spans
    real, imag, power = front.real, front.imag, front.power
    for k in range(1, _HALF):  # untangle the spectra of the even and the odd samples
        mirror = np.uint64(_HALF - k)
        odd_real, odd_imag = imag[k] + imag[mirror], real[mirror] - real[k]
        a = real[k] + real[mirror] + circle[0, k] * odd_real - circle[1, k] * odd_imag
        b = imag[k] - imag[mirror] + circle[0, k] * odd_imag + circle[1, k] * odd_real
        power[k] = a * a + b * b
    for band in range(BANDS):
        total = np.float32(FLOOR)
        for k in range(spans[band, 0], spans[band, 1]):
            total += filters[band, k] * power[k]
        front.mel[band] = math.log(total)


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
def _describe(front: FrontEnd, out: Floats) -> None:
    """Scale the four parts of a frame's features to about unit variance."""
    mel, last, before_last, mean = front.mel, front.last, front.before_last, front.mean
    level = np.float32(0.0)
    for band in range(BANDS):
        level += mel[band] / np.float32(BANDS)
    if front.frames == 0:
        _copy(last, mel)
        _copy(before_last, mel)
    rate = np.float32(1.0 / min(front.frames + 1, MEAN_FRAMES))
    shape, step, stride, distance = out, out[BANDS:], out[2 * BANDS :], out[FEATURES - BANDS :]
    for band in range(BANDS):
        now = mel[band]
        mean[band] += rate * (now - mean[band])
        shape[band] = (now - 0.75 * level + 1.5) / 2.5
        step[band] = now - last[band]
        stride[band] = (now - before_last[band]) / 1.5
        distance[band] = (now - mean[band]) / 2.5
        before_last[band], last[band] = last[band], now


@lru_cache(maxsize=64)
def _filter_bank(warp: float) -> FilterBank:
    rise = np.sin(np.pi / 2 * (np.arange(_WINDOW - _FALL) + 0.5) / (_WINDOW - _FALL)) ** 2
    window = np.concatenate([rise, np.cos(np.pi / 2 * (np.arange(_FALL) + 0.5) / _FALL)])
    index = np.arange(_HALF)
    span = 2 ** np.floor(np.log2(np.maximum(index, 1)))
    turns = [np.pi * index / _HALF, np.pi * (index - span) / span]
    circle, twiddles = (np.stack([np.cos(t), -np.sin(t)]).astype(np.float32) for t in turns)
    reversal = np.array([int(f"{i:08b}"[::-1], 2) for i in index], np.uint64)
    filters = _mel_filters(warp) * window.sum() ** 2 / 4  # undo the scaling inside the transform
    spans = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in filters], np.uint64)
    window = (window / window.sum()).astype(np.float32)
    return FilterBank(
        window=window, circle=circle, twiddles=twiddles, reversal=reversal,
        filters=filters.astype(np.float32), spans=spans,
    )  # fmt: skip


def _mel_filters(warp: float) -> Floats:
    """Triangles from 60 to 7600 Hz, tilted upwards as pre-emphasis would be."""
    edges = 700 * (np.geomspace(1 + 60 / 700, 1 + 7600 / 700, BANDS + 2) - 1)
    edges = np.interp(edges, [0, 4800, 8000], [0, 4800 * warp, 8000])
    hertz = np.arange(_HALF) * SAMPLE_RATE / (2 * _HALF)
    triangles = np.array([np.interp(hertz, edges[b : b + 3], [0, 1, 0]) for b in range(BANDS)])
    return triangles / triangles.sum(axis=1, keepdims=True) * (0.25 + hertz / 1000)
