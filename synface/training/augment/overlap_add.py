"""Changes of pitch and tempo by overlap-add: PSOLA and WSOLA.

They run some thousand times real time. The WORLD vocoder sounds better, but is slower than the
training step that it would feed.
"""

import numpy as np

from synface._support.arrays import Doubles, Floats, Ints
from synface._support.jit import kernel
from synface.timebase import HOP, SAMPLE_RATE

_THINNING = 4  # pitch is found at 4 kHz
_SHORTEST_LAG, _LONGEST_LAG, _SPAN = 6, 70, 100  # at that rate: 670 Hz, 57 Hz, 25 ms
_VOICED = 0.55  # correlation with the period before
_UNVOICED_STEP = 64


@kernel
def find_periods(audio: Floats) -> Doubles:
    """Each frame's pitch period in samples, or 0 where it has none."""
    low = np.zeros(len(audio) // _THINNING + 2 * (_SPAN + _LONGEST_LAG), np.float32)
    lead = (_SPAN + _LONGEST_LAG) // 2
    for n in range(1, len(audio) // _THINNING - 1):
        for k in range(-_THINNING + 1, _THINNING):
            low[lead + n] += audio[n * _THINNING + k] * (_THINNING - abs(k))
    periods, match = np.zeros(len(audio) // HOP), np.zeros(_LONGEST_LAG + 1)
    for frame in range(len(periods)):
        middle = lead + (frame * HOP + HOP // 2) // _THINNING
        for lag in range(_SHORTEST_LAG - 1, _LONGEST_LAG + 1):
            start = middle - (_SPAN + lag) // 2
            match[lag] = _correlation(low[start : start + _SPAN], low[start + lag :])
        best = _VOICED
        for lag in range(_SHORTEST_LAG, _LONGEST_LAG):
            before, peak, after = match[lag - 1], match[lag], match[lag + 1]
            if peak > best and peak > before and peak >= after:
                shift = (after - before) / (2 * (2 * peak - before - after))
                periods[frame] = _THINNING * (lag + shift)
                best = peak + 0.07  # a multiple of the period matches as well as the period
    return periods


@kernel
def psola(audio: Floats, periods: Doubles, places: Doubles, wanted: Doubles) -> Floats:
    """Output frame t is the sound at sample `places[t]`, repeated at the period `wanted[t]`."""
    marks = _pitch_marks(audio, periods)
    out = np.zeros(len(places) * HOP, np.float32)
    at = 0.0
    while at < len(out):
        position = min(max(at / HOP - 0.5, 0.0), len(places) - 1.001)
        frame, part = int(position), position % 1
        place = places[frame] * (1 - part) + places[frame + 1] * part
        nearest = min(max(np.searchsorted(marks, place), 1), len(marks) - 1)
        nearest -= place - marks[nearest - 1] < marks[nearest] - place
        period = periods[min(marks[nearest] // HOP, len(periods) - 1)]
        if period:
            _add_grain(out, at, audio, marks[nearest], int(period))
            at += wanted[frame] * (1 - part) + wanted[frame + 1] * part
        else:
            _add_grain(out, float(int(at)), audio, int(place), _UNVOICED_STEP)
            at += _UNVOICED_STEP
    return out


@kernel
def wsola(audio: Floats, tempo: float, frames: int, step: int) -> tuple[Floats, Ints]:
    """`frames` of audio at `tempo`, spliced every `step` samples, and each one's source sample."""
    fade, reach = min(step, SAMPLE_RATE // 80), SAMPLE_RATE // 140
    padded = np.zeros(len(audio) + 3 * (step + fade + reach), np.float32)
    padded[reach : reach + len(audio)] = audio
    out, sources = np.zeros(frames * HOP + step + fade, np.float32), np.zeros(frames, np.int64)
    natural = reach  # where the last piece would have gone on
    for at in range(0, frames * HOP, step):
        due = min(max(int((at + step / 2) * tempo - step / 2), 0), len(audio))
        start, best = due, -2.0
        for trial in range(due, due + 2 * reach, 2):
            match = _correlation(padded[natural : natural + fade], padded[trial:])
            if match > best:
                start, best = trial, match
        for k in range(step + fade):
            out[at + k] += padded[start + k] * min(k / fade, 1.0, (step + fade - k) / fade)
        for frame in range(at // HOP, frames):
            if at <= frame * HOP + HOP // 2 < at + step:
                sources[frame] = start - reach + frame * HOP + HOP // 2 - at
        natural = start + step
    return out[: frames * HOP], sources


@kernel
def _pitch_marks(audio: Floats, periods: Doubles) -> Ints:
    """One sample in each period: a peak where voicing starts, then the like place in the next."""
    marks, count = np.zeros(len(audio) // 10 + 2, np.int64), 1
    at, following = 2 * _THINNING * _LONGEST_LAG, False
    while at < len(audio) - 3 * _THINNING * _LONGEST_LAG:
        period = int(periods[at // HOP])
        if not period:
            at, following = at + _UNVOICED_STEP, False
        elif not following:
            at, following = at + 1 + int(np.argmax(np.abs(audio[at + 1 : at + 1 + period]))), True
        else:
            last, best, half = at, -2.0, period // 2
            for trial in range(last + period - period // 8, last + period + period // 8 + 1):
                match = _correlation(audio[last - half : last + half], audio[trial - half :])
                if match > best:
                    at, best = trial, match
            following = best > 0.3
        marks[count] = at
        count += 1
    marks[count] = len(audio) - 1
    return marks[: count + 1]


@kernel
def _add_grain(out: Floats, at: float, audio: Floats, mark: int, reach: int) -> None:
    whole, part = int(at), at % 1
    first, end = max(-reach, -whole, -mark), min(reach, len(out) - 1 - whole, len(audio) - mark)
    for k in range(first, end):
        near = 1 - abs(k) / reach
        sample = audio[mark + k] * near * near * (3 - 2 * near)  # nearly a Hann window
        out[whole + k] += sample * (1 - part)
        out[whole + k + 1] += sample * part


@kernel
def _correlation(piece: Floats, other: Floats) -> float:
    both = first = second = np.float32(0)
    for k in range(len(piece)):
        both += piece[k] * other[k]
        first += piece[k] * piece[k]
        second += other[k] * other[k]
    return both / (np.sqrt(first * second) + 1e-12)
