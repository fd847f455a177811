"""Computes causal log-mel features, a frame every 10 ms. Training and the engine share this code.

A frame's 25 ms window ends at its newest sample and falls off over the last 5 ms, so the newest
sound weighs more than in a symmetric window. Nothing is normalised by the utterance, which a live
stream could not reproduce; a running mean stands in for that.

A frame's features are four parts, each with a value for each mel band:

1. the spectral shape: the log energies, with most of the overall level removed;
2. their change since the last frame;
3. their change since the frame before that;
4. their deviation from the running mean.

Stored models were trained on exactly these features, so they are part of the model file's format.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.timebase import HOP, SAMPLE_RATE

BANDS = 40
FEATURES = 4 * BANDS
FLOOR = 2e-8  # is added to each band's energy; about the rounding noise of 16-bit audio
MEAN_FRAMES = 150  # the time constant of the running mean
KURTOSIS_FLOOR = 1e-10  # a power; it gives digital silence a defined kurtosis

_WINDOW_SAMPLES = 400
_FALL_SAMPLES = 80  # at the end of the window
_BINS = 256  # of the 512-point real FFT, which runs as a complex FFT of this size
_SILENCE_POWER = 1e-10  # gives digital silence a level of -100 dBFS
_LOWEST_HZ = 60
_HIGHEST_HZ = 7600
_MEL_BREAK_HZ = 700  # the mel scale is proportional to log(1 + hertz / 700)
_WARP_KNEE_HZ = 4800  # above this the warp tapers off, so that the Nyquist frequency stays in place


class Features(NamedTuple):
    """What the front end measures, with a row for each frame."""

    values: Floats  # (frames, FEATURES): the input of the phone network
    levels: Floats  # (frames,), in dBFS
    kurtosis: Floats  # (frames,): see `extract_features`


class FilterBank(Struct):
    """The tables of the front end. They are read-only, and all streams share them.

    Attributes:
        window: (400,). The analysis window, which sums to 1.
        split_twiddles: (2, 256). The cos and -sin of 2 pi k / 512, which turn the complex FFT's
            result into the real FFT's.
        twiddles: (2, 256). The cos and -sin for the complex FFT. The pass whose butterflies have
            span s uses the columns from s up to 2 s.
        bit_reversal: (256,). Where each input of the complex FFT goes.
        filters: (BANDS, 256). The weight of each bin in each mel band.
        filter_spans: (BANDS, 2). The first bin of each filter, and the bin after its last.
    """

    window: Vector[np.float32]
    split_twiddles: Matrix[np.float32]
    twiddles: Matrix[np.float32]
    bit_reversal: Vector[np.uint64]
    filters: Matrix[np.float32]
    filter_spans: Matrix[np.uint64]


class FrontEnd(Struct):
    """One stream's state in feature extraction.

    Attributes:
        bank: The shared tables.
        samples: (400,). The audio under the window, whose last hop is being filled.
        real: (256,). Scratch: the real part of the complex FFT.
        imag: (256,). Scratch: its imaginary part.
        power: (256,). Scratch: the power spectrum.
        mel: (BANDS,). The log energies of the current frame.
        last: (BANDS,). Those of the frame before.
        before_last: (BANDS,). Those of the frame before that.
        mean: (BANDS,). Their running mean.
        filled: The samples in the unfinished hop.
        frames: The frames so far.
    """

    bank: FilterBank
    samples: Vector[np.float32]
    real: Vector[np.float32]
    imag: Vector[np.float32]
    power: Vector[np.float32]
    mel: Vector[np.float32]
    last: Vector[np.float32]
    before_last: Vector[np.float32]
    mean: Vector[np.float32]
    filled: int = 0
    frames: int = 0


def make_front_end(warp: float = 1.0) -> FrontEnd:
    """Make the state for a new stream.

    Args:
        warp: Scales the frequency axis, as a longer or shorter vocal tract would. Training uses it
            for augmentation.
    """
    real, imag, power = np.zeros((3, _BINS), np.float32)
    mel, last, before_last, mean = np.zeros((4, BANDS), np.float32)
    return FrontEnd(
        bank=_filter_bank(warp),
        samples=np.zeros(_WINDOW_SAMPLES, np.float32),
        real=real,
        imag=imag,
        power=power,
        mel=mel,
        last=last,
        before_last=before_last,
        mean=mean,
    )


def push_audio(front: FrontEnd, audio: Floats) -> Features:
    """Take the next 16 kHz mono audio, and return the features of the frames that it completes."""
    frames = (front.filled + len(audio)) // HOP
    values = np.empty((frames, FEATURES), np.float32)
    levels, kurtosis = np.empty((2, frames), np.float32)
    extract_features(front, audio, len(audio), values, levels, kurtosis, 0)
    return Features(values, levels, kurtosis)


@stage
def extract_features(
    front: FrontEnd,
    audio: Floats,
    length: int,
    features: Floats,
    levels: Floats,
    kurtosis: Floats,
    row: int,
) -> int:
    """Take the next audio, and write a row for each frame that it completes.

    Args:
        front: The state to advance.
        audio: Mono samples at 16 kHz.
        length: How many of those samples to take.
        features: (rows, FEATURES). Receives the features.
        levels: (rows,). Receives the levels, in dBFS.
        kurtosis: (rows,). Receives log(1 + the kurtosis of the waveform's slope). A near voice has
            sharp glottal pulses and a room smears them, so the speaker detector reads this as
            distance.
        row: The first row to write.

    Returns:
        The row after the last one written.
    """
    samples = front.samples
    taken = 0
    while taken < length:
        count = min(HOP - front.filled, length - taken)
        copy_values(samples[_WINDOW_SAMPLES - HOP + front.filled :], audio[taken : taken + count])
        front.filled += count
        taken += count
        if front.filled == HOP:
            levels[row] = _apply_window(front)
            kurtosis[row] = _log_kurtosis(samples)
            _fft(front.real, front.imag, front.bank.twiddles)
            _log_mel(front)
            _write_features(front, features[row])
            copy_values(samples, samples[HOP:])
            front.filled = 0
            front.frames += 1
            row += 1
    return row


@leaf
def copy_values(target: Floats, source: Floats) -> None:
    """Copy `source` to the start of `target`. They may overlap if `target` starts first."""
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def _apply_window(front: FrontEnd) -> float:
    """Remove the DC offset, window the samples for the FFT, and return their level in dBFS.

    The even samples become the real part and the odd ones the imaginary, in bit-reversed order.
    """
    window = front.bank.window
    bit_reversal = front.bank.bit_reversal
    samples = front.samples
    real = front.real
    imag = front.imag
    offset = np.float32(0.0)
    for i in range(_WINDOW_SAMPLES):
        offset += window[i] * samples[i]
    power = np.float32(_SILENCE_POWER)
    for i in range(_WINDOW_SAMPLES):
        power += window[i] * (samples[i] - offset) * (samples[i] - offset)
    for i in range(_BINS):
        real[i] = imag[i] = 0.0
    for i in range(_WINDOW_SAMPLES // 2):
        real[bit_reversal[i]] = window[2 * i] * (samples[2 * i] - offset)
        imag[bit_reversal[i]] = window[2 * i + 1] * (samples[2 * i + 1] - offset)
    return 10 * math.log10(power)


@leaf
def _log_kurtosis(samples: Floats) -> float:
    """Return log(1 + the kurtosis of the differences between neighbouring samples)."""
    later = samples[1:]
    sum_of_squares = np.float32(0.0)
    sum_of_fourth_powers = np.float32(0.0)
    for i in range(len(later)):
        square = (later[i] - samples[i]) * (later[i] - samples[i])
        sum_of_squares += square
        sum_of_fourth_powers += square * square
    variance = sum_of_squares / len(later) + KURTOSIS_FLOOR
    return math.log(1 + sum_of_fourth_powers / len(later) / (variance * variance))


@leaf
def _fft(real: Floats, imag: Floats, twiddles: Floats) -> None:
    """Run a radix-2 FFT in place, on bit-reversed input. Compiled code cannot call NumPy's."""
    span = 1
    while span < _BINS:
        for start in range(0, _BINS, 2 * span):
            for k in range(span):
                low = np.uint64(start + k)
                high = np.uint64(start + k + span)
                w = np.uint64(span + k)
                rotated_real = twiddles[0, w] * real[high] - twiddles[1, w] * imag[high]
                rotated_imag = twiddles[0, w] * imag[high] + twiddles[1, w] * real[high]
                real[high], imag[high] = real[low] - rotated_real, imag[low] - rotated_imag
                real[low] += rotated_real
                imag[low] += rotated_imag
        span *= 2


@leaf
def _log_mel(front: FrontEnd) -> None:
    """Compute `front.mel` from the result of the complex FFT."""
    twiddles = front.bank.split_twiddles
    filters = front.bank.filters
    spans = front.bank.filter_spans
    real = front.real
    imag = front.imag
    power = front.power
    # Separate the spectra of the even and the odd samples, and combine them into bin k of the real
    # FFT. `re` and `im` come out doubled, which the filters make up for.
    for k in range(1, _BINS):
        mirror = np.uint64(_BINS - k)
        odd_real = imag[k] + imag[mirror]
        odd_imag = real[mirror] - real[k]
        re = real[k] + real[mirror] + twiddles[0, k] * odd_real - twiddles[1, k] * odd_imag
        im = imag[k] - imag[mirror] + twiddles[0, k] * odd_imag + twiddles[1, k] * odd_real
        power[k] = re * re + im * im
    for band in range(BANDS):
        energy = np.float32(FLOOR)
        for k in range(spans[band, 0], spans[band, 1]):
            energy += filters[band, k] * power[k]
        front.mel[band] = math.log(energy)


@leaf
def _write_features(front: FrontEnd, out: Floats) -> None:
    """Write the four parts of a frame's features, and advance the history of the log energies."""
    mel = front.mel
    last = front.last
    before_last = front.before_last
    mean = front.mean
    level = np.float32(0.0)
    for band in range(BANDS):
        level += mel[band] / np.float32(BANDS)
    if front.frames == 0:
        copy_values(last, mel)
        copy_values(before_last, mel)
    mean_rate = np.float32(1.0 / min(front.frames + 1, MEAN_FRAMES))
    shape = out
    one_frame_change = out[BANDS:]
    two_frame_change = out[2 * BANDS :]
    deviation = out[3 * BANDS :]
    for band in range(BANDS):  # the offset and the divisors bring each part to about unit size
        now = mel[band]
        mean[band] += mean_rate * (now - mean[band])
        shape[band] = (now - 0.75 * level + 1.5) / 2.5
        one_frame_change[band] = now - last[band]
        two_frame_change[band] = (now - before_last[band]) / 1.5
        deviation[band] = (now - mean[band]) / 2.5
        before_last[band] = last[band]
        last[band] = now


@lru_cache(maxsize=64)
def _filter_bank(warp: float) -> FilterBank:
    window = _asymmetric_window()
    bins = np.arange(_BINS)
    butterfly_spans = 2 ** np.floor(np.log2(np.maximum(bins, 1)))
    bit_reversal = [int(f"{k:08b}"[::-1], 2) for k in bins]
    # This undoes the scaling of the window to a sum of 1, and the doubling in `_log_mel`.
    filters = _mel_filters(warp) * window.sum() ** 2 / 4
    used_bins = [np.flatnonzero(weights) for weights in filters]
    return FilterBank(
        window=(window / window.sum()).astype(np.float32),
        split_twiddles=_twiddles(np.pi * bins / _BINS),
        twiddles=_twiddles(np.pi * (bins - butterfly_spans) / butterfly_spans),
        bit_reversal=np.array(bit_reversal, np.uint64),
        filters=filters.astype(np.float32),
        filter_spans=np.array([(used[0], used[-1] + 1) for used in used_bins], np.uint64),
    )


def _asymmetric_window() -> Doubles:
    """Return a window that rises as half a Hann window, and falls as a short quarter cosine."""
    rise_samples = _WINDOW_SAMPLES - _FALL_SAMPLES
    rise = np.sin(np.pi / 2 * (np.arange(rise_samples) + 0.5) / rise_samples) ** 2
    fall = np.cos(np.pi / 2 * (np.arange(_FALL_SAMPLES) + 0.5) / _FALL_SAMPLES)
    return np.concatenate([rise, fall])


def _twiddles(angles: Doubles) -> Floats:
    """Return the real and the imaginary part of exp(-i * angles), as two rows."""
    return np.stack([np.cos(angles), -np.sin(angles)]).astype(np.float32)


def _mel_filters(warp: float) -> Doubles:
    """Return triangular mel filters, (BANDS, bins), tilted upwards as pre-emphasis would be."""
    lowest = 1 + _LOWEST_HZ / _MEL_BREAK_HZ
    highest = 1 + _HIGHEST_HZ / _MEL_BREAK_HZ
    edges = _MEL_BREAK_HZ * (np.geomspace(lowest, highest, BANDS + 2) - 1)
    nyquist = SAMPLE_RATE // 2
    edges = np.interp(edges, [0, _WARP_KNEE_HZ, nyquist], [0, _WARP_KNEE_HZ * warp, nyquist])
    hertz = np.arange(_BINS) * SAMPLE_RATE / (2 * _BINS)
    triangles = np.array([np.interp(hertz, edges[b : b + 3], [0, 1, 0]) for b in range(BANDS)])
    tilt = 0.25 + hertz / 1000
    return triangles / triangles.sum(axis=1, keepdims=True) * tilt
