"""Makes long held vowels, to test that the mouth holds its shape through one.

This shares no code with the held vowels of training, so that the test is independent of those.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats
from synface.evaluation.metrics import label_frames
from synface.phones import VISEMES
from synface.recognition.events import Event
from synface.timebase import SAMPLE_RATE, to_frame

# Peterson and Barney's mean formants for men and for women.
_FORMANTS_HZ = {
    "aa": ((730, 1090, 2440), (850, 1220, 2810)),
    "ee": ((270, 2290, 3010), (310, 2790, 3310)),
    "oo": ((300, 870, 2240), (370, 950, 2670)),
}
# Each vowel at a man's and at a woman's pitch, as the arguments of `synthetic_vowel`.
CASES = [(vowel, pitch) for vowel in _FORMANTS_HZ for pitch in (110, 220)]
_VOWEL_VISEMES = ("aa", "E", "ih", "oh", "ou")

# For synthetic vowels.
_BANDWIDTHS_HZ = (70, 100, 140)
_MAX_MALE_PITCH_HZ = 160
_MAX_HARMONIC_HZ = 5000
_RMS = 0.08
_FADE_SECONDS = 0.02
_SILENCE_SECONDS = 0.3

# For stretching real ones.
_WINDOW_SAMPLES = 400
_MIN_PERIOD_SAMPLES = 45  # about 355 Hz
_MAX_PERIOD_SAMPLES = 230  # about 70 Hz
_MIN_VOICED_CORRELATION = 0.8
_LOOPED_PERIODS = 3
_TAIL_SAMPLES = 4000  # of the original speech, after the held part


def synthetic_vowel(vowel: str, pitch: float, seconds: float = 3.0) -> Floats:
    """Synthesise a perfectly steady vowel at 16 kHz, as harmonics under a formant envelope.

    Args:
        vowel: "aa", "ee" or "oo".
        pitch: In Hz. Above 160, the formants are a woman's.
        seconds: Its length. There is 0.3 s of silence before and after that.
    """
    male, female = _FORMANTS_HZ[vowel]
    formants = female if pitch > _MAX_MALE_PITCH_HZ else male
    harmonics = np.arange(pitch, _MAX_HARMONIC_HZ, pitch)
    spectrum = 1 / harmonics.astype(complex)
    for formant, bandwidth in zip(formants, _BANDWIDTHS_HZ, strict=True):
        spectrum /= 1 - (harmonics / formant) ** 2 + 1j * harmonics * bandwidth / formant**2
    times = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    sound = (np.exp(2j * np.pi * np.outer(times, harmonics)) @ spectrum).real
    fade = np.minimum(np.minimum(times, seconds - times) / _FADE_SECONDS, 1)
    sound *= _RMS / sound.std() * fade
    return np.pad(sound, round(_SILENCE_SECONDS * SAMPLE_RATE)).astype(np.float32)


def held_share(events: Sequence[Event], start: float, seconds: float) -> tuple[str, float]:
    """Return the vowel viseme that is shown longest from `start`, and its share of `seconds`."""
    changes = ((event.time, VISEMES.index(event.viseme)) for event in events)
    frames = label_frames(changes, to_frame(start + seconds), VISEMES.index("sil"))
    shown = frames[to_frame(start) :]
    counts = Counter(VISEMES[viseme] for viseme in shown)
    longest = max(_VOWEL_VISEMES, key=counts.__getitem__)
    return longest, counts[longest] / len(shown)


def stretched_vowel(speech: Floats, at: int, seconds: float = 3.0) -> tuple[Floats, float] | None:
    """Hold a vowel of real 16 kHz speech for `seconds`, by looping its pitch periods.

    Returns:
        The speech up to sample `at`, the held vowel and 0.25 s more of the speech; and the vowel's
        pitch in Hz. None, if the speech is unvoiced at `at` or ends too soon after it.
    """
    period = _pitch_period(speech, at)
    if period is None:
        return None
    held = np.resize(speech[at : at + _LOOPED_PERIODS * period], round(seconds * SAMPLE_RATE))
    stretched = np.concatenate([speech[:at], held, speech[at : at + _TAIL_SAMPLES]])
    return stretched, SAMPLE_RATE / period


def _pitch_period(speech: Floats, at: int) -> int | None:
    """Return the pitch period at sample `at` by autocorrelation, in samples, if there is one."""
    if len(speech) < at + 2 * _WINDOW_SAMPLES:
        return None
    window = speech[at : at + _WINDOW_SAMPLES]
    correlations = [
        np.corrcoef(window, speech[at + lag : at + lag + _WINDOW_SAMPLES])[0, 1]
        for lag in range(_MIN_PERIOD_SAMPLES, _MAX_PERIOD_SAMPLES)
    ]
    if max(correlations) < _MIN_VOICED_CORRELATION:
        return None
    # Take the first peak that is nearly the highest, since multiples of the period match as well.
    is_high = np.array(correlations) > 0.95 * max(correlations)
    is_falling = np.diff(correlations, append=-1) < 0
    return _MIN_PERIOD_SAMPLES + int(np.argmax(is_high & is_falling))
