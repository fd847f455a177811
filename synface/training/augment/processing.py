"""What software does to a voice: gates, changes of level, noise suppression and codecs."""

import io

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.audio.resampler import resample
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment.dsp import apply_frame_gains, db_to_gain, frame_power
from synface.training.augment.stft import istft, stft
from synface.training.augment.take import Take

_LABELS_KEPT_FRAMES = 10  # after a gate shuts; the network is asked to guess for this long
# libsndfile's format and subtype, and the sample rate in Hz.
_CODECS = (
    ("WAV", "GSM610", 8_000),
    ("AU", "G723_24", 8_000),
    ("OGG", "OPUS", 8_000),
    ("OGG", "OPUS", 16_000),
)
_CODEC_PROBABILITIES = (0.5, 0.1, 0.25, 0.15)


def gate(take: Take, silence_state: int, rng: Generator) -> Take:
    """Apply a noise gate with its threshold 15 to 38 dB under the peak, so weak consonants go too.

    If it shuts completely, frames that it has long been shut on are relabelled in place as silence.
    """
    levels_db = _frame_levels_db(take.audio)
    is_above_threshold = levels_db > levels_db.max() - rng.uniform(15, 38)
    hold_frames = int(rng.choice([1, 1, 3, 8, 15]))
    is_open = _hold(is_above_threshold, hold_frames)
    shut_gain = rng.choice([0, 0, 10 ** -rng.uniform(1, 2)])
    if not shut_gain:
        take.relabel(~_hold(is_open, _LABELS_KEPT_FRAMES), silence_state)
    return take._replace(audio=apply_frame_gains(take.audio, np.where(is_open, 1, shut_gain)))


def step_level(audio: Floats, rng: Generator) -> Floats:
    """Make one to three sudden changes of level, as when a speaker turns away or a fader moves."""
    gains_db = np.zeros(len(audio) // HOP)
    steps = rng.integers(1, 4)
    for frame in rng.integers(len(gains_db), size=steps):
        has_stepped = gains_db[frame] != 0
        gains_db[frame:] = rng.uniform(-22, 12) if has_stepped else -rng.uniform(8, 32)
    direction = rng.choice([1, -1])  # reversed in time, a drop becomes a rise
    return apply_frame_gains(audio, db_to_gain(gains_db[::direction]))


def interrupt(take: Take, noise: Floats, silence_state: int, rng: Generator) -> Take:
    """Replace up to 1.5 s of the speech with `noise`, and turn the rest down by 10 to 35 dB.

    The noise must be as long as the take. Its frames are relabelled in place as silence.
    """
    frames = len(take.states)
    start = int(rng.choice([0, int(rng.integers(frames // 2))]))
    end = min(start + int(rng.integers(20, 150)), frames)
    audio = take.audio * np.float32(db_to_gain(-rng.uniform(10, 35)))
    span = slice(start * HOP, end * HOP)
    audio[span] = noise[span] * np.float32(take.audio.std() / (noise[span].std() + 1e-3))
    take.relabel(slice(start, end), silence_state)
    return take._replace(audio=audio)


def control_gain(audio: Floats, rng: Generator) -> Floats:
    """Apply a compressor or a phone's automatic gain control: instant attack, slow release."""
    levels_db = _frame_levels_db(audio)
    # A running maximum that falls by a fixed number of decibels each frame.
    release_db = rng.uniform(0.05, 1.2) * np.arange(len(levels_db))
    envelope_db = np.maximum.accumulate(levels_db + release_db) - release_db
    max_boost_db = rng.uniform(12, 30)
    strength = rng.uniform(0.5, 1)
    boost_db = np.minimum(levels_db.max() - envelope_db, max_boost_db) * strength
    return apply_frame_gains(audio, db_to_gain(boost_db - boost_db.mean()))


def suppress_noise(audio: Floats, rng: Generator) -> Floats:
    """Apply spectral subtraction, overdone as in calls, so it leaves holes and musical noise."""
    spectra = stft(audio)
    power = spectra.real**2 + spectra.imag**2
    noise_floor = np.quantile(power[::4], rng.uniform(0.25, 0.55), axis=0)
    subtracted = noise_floor * rng.uniform(1, 5)
    smoothing = rng.uniform(0, 0.6)
    smoothed_power = signal.lfilter([1 - smoothing], [1, -smoothing], power, axis=0)
    min_gain = 10 ** -rng.uniform(0.6, 2)
    gains = np.maximum(1 - subtracted / (smoothed_power + 1e-15), min_gain)
    return istft(spectra * gains.astype(np.float32), len(audio))


def encode_and_decode(audio: Floats, rng: Generator) -> Floats:
    """Send audio through a real codec: GSM, 24 kbit/s ADPCM, or Opus at 6 to 11 kbit/s."""
    container, codec, rate = _CODECS[rng.choice(len(_CODECS), p=_CODEC_PROBABILITIES)]
    compression = rng.uniform(0.98, 1) if codec == "OPUS" else None
    samples = resample(audio, SAMPLE_RATE, rate).clip(-0.99, 0.99)
    file = io.BytesIO()
    soundfile.write(file, samples, rate, codec, format=container, compression_level=compression)
    file.seek(0)
    decoded, _ = soundfile.read(file, len(samples), dtype="float32", fill_value=0)
    return resample(decoded, rate)


def _frame_levels_db(audio: Floats) -> Doubles:
    return 10 * np.log10(frame_power(audio) + 1e-12)


def _hold(flags: np.ndarray, frames: int) -> np.ndarray:
    """Return whether each frame, or one of the `frames` - 1 before it, is flagged."""
    return ndimage.maximum_filter1d(flags, frames, origin=(frames - 1) // 2, mode="nearest")
