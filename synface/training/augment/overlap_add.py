"""Changes pitch by pitch-synchronous overlap-add (PSOLA), and tempo by waveform similarity (WSOLA).

They run some thousand times faster than real time. The WORLD vocoder sounds better, but is slower
than the training step that it would feed.
"""

import numpy as np

from synface._support.arrays import Doubles, Floats, Ints
from synface._support.jit import kernel
from synface.timebase import HOP, SAMPLE_RATE

_DECIMATION = 4  # pitch is tracked at 4 kHz, and the next three count samples at that rate
_MIN_LAG = 6  # 670 Hz
_MAX_LAG = 70  # 57 Hz
_WINDOW = 100  # 25 ms

# These are normalised correlations with the period before.
_VOICING_THRESHOLD = 0.55
_LONGER_LAG_MARGIN = 0.07  # a longer lag must win by this, as multiples of a period match too
_TRACKING_THRESHOLD = 0.3  # under this, the pitch marks start afresh from a peak
_NO_MATCH = -2.0  # less than any correlation

# These count samples at 16 kHz.
_MAX_PERIOD = _DECIMATION * _MAX_LAG
_UNVOICED_STEP = 64  # between grains where there is no pitch
_MAX_CROSSFADE = SAMPLE_RATE // 80
_SPLICE_TOLERANCE = SAMPLE_RATE // 140  # to each side, which covers one period of a 70 Hz voice


@kernel
def find_periods(audio: Floats) -> Doubles:
    """Return each frame's pitch period in samples, by autocorrelation, or 0 if it is unvoiced."""
    decimated = np.zeros(len(audio) // _DECIMATION + 2 * (_WINDOW + _MAX_LAG), np.float32)
    padding = (_WINDOW + _MAX_LAG) // 2
    for n in range(1, len(audio) // _DECIMATION - 1):
        for k in range(-_DECIMATION + 1, _DECIMATION):  # a triangular low-pass
            decimated[padding + n] += audio[n * _DECIMATION + k] * (_DECIMATION - abs(k))
    periods = np.zeros(len(audio) // HOP)
    correlations = np.zeros(_MAX_LAG + 1)
    for frame in range(len(periods)):
        centre = padding + (frame * HOP + HOP // 2) // _DECIMATION
        for lag in range(_MIN_LAG - 1, _MAX_LAG + 1):
            start = centre - (_WINDOW + lag) // 2
            window = decimated[start : start + _WINDOW]
            correlations[lag] = _correlation(window, decimated[start + lag :])
        threshold = _VOICING_THRESHOLD
        for lag in range(_MIN_LAG, _MAX_LAG):
            before = correlations[lag - 1]
            peak = correlations[lag]
            after = correlations[lag + 1]
            if peak > threshold and peak > before and peak >= after:
                # The top of a parabola through the three points gives a fraction of a lag.
                fraction = (after - before) / (2 * (2 * peak - before - after))
                periods[frame] = _DECIMATION * (lag + fraction)
                threshold = peak + _LONGER_LAG_MARGIN
    return periods


@kernel
def psola(audio: Floats, periods: Doubles, sources: Doubles, target_periods: Doubles) -> Floats:
    """Resynthesise speech with another timing and pitch, and keep its formants.

    Args:
        audio: The speech.
        periods: Its pitch periods, as `find_periods` gives them.
        sources: For each output frame, the sample of `audio` whose sound it should have.
        target_periods: For each output frame, its pitch period in samples. Unvoiced sound stays so.
    """
    marks = _pitch_marks(audio, periods)
    out = np.zeros(len(sources) * HOP, np.float32)
    position = 0.0  # in the output, in samples
    while position < len(out):
        exact_frame = min(max(position / HOP - 0.5, 0.0), len(sources) - 1.001)
        frame = int(exact_frame)
        fraction = exact_frame % 1
        source = sources[frame] * (1 - fraction) + sources[frame + 1] * fraction
        nearest = min(max(np.searchsorted(marks, source), 1), len(marks) - 1)
        if source - marks[nearest - 1] < marks[nearest] - source:
            nearest -= 1
        period = periods[min(marks[nearest] // HOP, len(periods) - 1)]
        if period:
            _add_grain(out, position, audio, marks[nearest], int(period))
            position += (
                target_periods[frame] * (1 - fraction) + target_periods[frame + 1] * fraction
            )
        else:
            _add_grain(out, float(int(position)), audio, int(source), _UNVOICED_STEP)
            position += _UNVOICED_STEP
    return out


@kernel
def wsola(audio: Floats, tempo: float, frames: int, step: int) -> tuple[Floats, Ints]:
    """Play audio `tempo` times as fast at the same pitch, with a splice every `step` samples.

    Returns:
        `frames` frames of audio, and for each frame the sample of `audio` at its centre.
    """
    fade = min(step, _MAX_CROSSFADE)
    padded = np.zeros(len(audio) + 3 * (step + fade + _SPLICE_TOLERANCE), np.float32)
    padded[_SPLICE_TOLERANCE : _SPLICE_TOLERANCE + len(audio)] = audio
    out = np.zeros(frames * HOP + step + fade, np.float32)
    sources = np.zeros(frames, np.int64)
    continuation = _SPLICE_TOLERANCE  # where the last segment would have gone on, in `padded`
    for position in range(0, frames * HOP, step):
        nominal = min(max(int((position + step / 2) * tempo - step / 2), 0), len(audio))
        start = nominal
        best = _NO_MATCH
        for candidate in range(nominal, nominal + 2 * _SPLICE_TOLERANCE, 2):
            match = _correlation(padded[continuation : continuation + fade], padded[candidate:])
            if match > best:
                start = candidate
                best = match
        for k in range(step + fade):
            out[position + k] += padded[start + k] * min(k / fade, 1.0, (step + fade - k) / fade)
        for frame in range(position // HOP, frames):
            centre = frame * HOP + HOP // 2
            if position <= centre < position + step:
                sources[frame] = start - _SPLICE_TOLERANCE + centre - position
        continuation = start + step
    return out[: frames * HOP], sources


@kernel
def _pitch_marks(audio: Floats, periods: Doubles) -> Ints:
    """Return one sample in each pitch period, and evenly spaced ones where there is no pitch.

    A voiced stretch's first mark is on a peak. Each later one is where the waveform best matches
    that around the mark before.
    """
    marks = np.zeros(len(audio) // 10 + 2, np.int64)
    count = 1  # the first mark is sample 0
    mark = 2 * _MAX_PERIOD
    is_tracking = False
    while mark < len(audio) - 3 * _MAX_PERIOD:
        period = int(periods[mark // HOP])
        if not period:
            mark += _UNVOICED_STEP
            is_tracking = False
        elif not is_tracking:
            mark += 1 + int(np.argmax(np.abs(audio[mark + 1 : mark + 1 + period])))
            is_tracking = True
        else:
            half = period // 2
            last_cycle = audio[mark - half : mark + half]
            expected = mark + period
            best = _NO_MATCH
            for candidate in range(expected - period // 8, expected + period // 8 + 1):
                match = _correlation(last_cycle, audio[candidate - half :])
                if match > best:
                    mark = candidate
                    best = match
            is_tracking = best > _TRACKING_THRESHOLD
        marks[count] = mark
        count += 1
    marks[count] = len(audio) - 1
    return marks[: count + 1]


@kernel
def _add_grain(out: Floats, position: float, audio: Floats, mark: int, half_width: int) -> None:
    """Window the audio around sample `mark`, and add it to `out` at a fractional position."""
    whole = int(position)
    fraction = position % 1
    first = max(-half_width, -whole, -mark)
    end = min(half_width, len(out) - 1 - whole, len(audio) - mark)
    for k in range(first, end):
        ramp = 1 - abs(k) / half_width
        sample = audio[mark + k] * ramp * ramp * (3 - 2 * ramp)  # nearly a Hann window
        out[whole + k] += sample * (1 - fraction)
        out[whole + k + 1] += sample * fraction


@kernel
def _correlation(window: Floats, other: Floats) -> float:
    """Return the normalised correlation of `window` with as many samples of `other`."""
    cross = window_energy = other_energy = np.float32(0)
    for k in range(len(window)):
        cross += window[k] * other[k]
        window_energy += window[k] * window[k]
        other_energy += other[k] * other[k]
    return cross / (np.sqrt(window_energy * other_energy) + 1e-12)
