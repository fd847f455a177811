"""Turns the corpus's speech into other voices: high, low, shifted, sung, whispered or fast.

Each change is given a take with more speech than it needs, and returns a take of `frames` frames.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from synface.training.augment.channel import NORMAL_SPEED, change_speed
from synface.training.augment.draws import log_uniform, log_uniform_array
from synface.training.augment.dsp import apply_frame_gains, frame_power
from synface.training.augment.overlap_add import find_periods, psola, wsola
from synface.training.augment.stft import istft, spectral_envelope, stft
from synface.training.augment.take import Take

MAX_TEMPO = 1.7  # times the speaker's own
_MIN_PITCH_HZ = 70.0
_MAX_PITCH_HZ = 700.0
_MIN_VOICED_FRAMES = 10  # with fewer, the speaker's pitch is unknown, and is left alone

# Maps the speaker's own pitch in each output frame to the new one, both in Hz.
_PitchMap = Callable[[Doubles], Doubles]


def change_tempo(take: Take, frames: int, rng: Generator) -> Take:
    """Make the speech fast, or now and then slow, in the same voice."""
    tempo = rng.uniform(1.15, MAX_TEMPO) if rng.random() < 0.75 else rng.uniform(0.65, 0.85)
    splice_step = int(rng.integers(130, 260))
    audio, source_samples = wsola(take.audio, tempo, frames, splice_step)
    return take.retimed(audio, source_samples // HOP)


def shift(take: Take, frames: int, rng: Generator) -> Take:
    """Move pitch and formants together, as a voice changer does: 9 semitones down to 12 up."""
    semitones = -rng.uniform(2.5, 9) if rng.random() < 0.45 else rng.triangular(2.5, 6, 12.5)
    speed = round(NORMAL_SPEED * 2 ** (semitones / 12))
    tempo = NORMAL_SPEED / speed  # which undoes the change of length
    splice_step = int(rng.uniform(200, 1200))
    if rng.random() < 0.5:  # voice changers differ in which of the two steps comes first
        audio, source_samples = wsola(change_speed(take.audio, speed), tempo, frames, splice_step)
        return take.retimed(audio, source_samples * speed // (NORMAL_SPEED * HOP))
    stretched_frames = frames * speed // NORMAL_SPEED + 2
    stretched, source_samples = wsola(take.audio, tempo, stretched_frames, splice_step)
    kept_frames = ((np.arange(frames) + 0.5) * speed / NORMAL_SPEED).astype(int)
    return take.retimed(change_speed(stretched, speed), source_samples[kept_frames] // HOP)


def revoice(take: Take, frames: int, rng: Generator) -> Take:
    """Imitate another speaker, calm or excited, by moving pitch and formants separately."""
    pitch_hz = _draw_pitch_hz(rng)

    def transpose(own_hz: Doubles) -> Doubles:
        intonation = (own_hz / np.median(own_hz)).clip(0.6, 1.7)
        liveliness = rng.uniform(0.5, 1.6)
        return pitch_hz * intonation**liveliness

    same_timing = np.arange(0.5, frames, dtype=np.float64)
    return _resynthesise(take, same_timing, pitch_hz, transpose, rng)


def sing(take: Take, frames: int, vowel_states: Sequence[int], rng: Generator) -> Take:
    """Put the speech on a tune, and hold each run of `vowel_states` for up to 1.3 s."""
    # How many output frames each frame of the take becomes.
    durations = np.full(len(take.states), rng.uniform(1, 1.4))
    runs, run_count = ndimage.label(np.isin(take.states, vowel_states))  # 0 outside the vowels
    note_frames = log_uniform_array(8, 130, run_count + 1, rng)
    stretches = note_frames / np.bincount(runs).clip(1)
    durations = np.where(runs > 0, np.maximum(stretches[runs], 1), durations)
    output_edges = np.cumsum([0, *durations])
    positions = np.interp(np.arange(frames) + 0.5, output_edges, range(len(durations) + 1))
    pitch_hz = _draw_pitch_hz(rng)
    return _resynthesise(take, positions, pitch_hz, lambda _: melody(frames, pitch_hz, rng), rng)


def melody(frames: int, centre_hz: float, rng: Generator) -> Doubles:
    """Return a pitch in Hz for each frame: notes around `centre_hz`, with glides and vibrato."""
    notes = rng.integers(-5, 6, frames)
    is_new_note = rng.random(frames) < rng.uniform(0.003, 0.03)
    semitones = notes[np.cumsum(is_new_note)].astype(float)
    glide_frames = int(rng.integers(3, 14))
    semitones = ndimage.uniform_filter1d(semitones, glide_frames)
    vibrato_phase = 2 * np.pi * rng.uniform(4.5, 7) * np.arange(frames) / FRAME_RATE
    vibrato_depth = rng.choice([0, rng.uniform(0.1, 0.9)])
    semitones += vibrato_depth * np.sin(vibrato_phase)
    unsteadiness = rng.normal(0, rng.uniform(0.1, 0.7), frames)
    semitones += ndimage.gaussian_filter1d(unsteadiness, 3)
    return centre_hz * 2 ** (semitones / 12)


def whisper(take: Take, frames: int, rng: Generator) -> Take:
    """Give noise the speech's spectral envelope. Sometimes some voice is left, as if hoarse."""
    audio = take.audio[: frames * HOP]
    power = np.abs(stft(audio)) ** 2
    envelope = spectral_envelope(power, rng.uniform(28, 45))
    bin_hz = np.linspace(1, SAMPLE_RATE / 2, power.shape[1])  # from 1, because it is a divisor
    high_pass = (1 + (rng.uniform(400, 1300) / bin_hz) ** 2) ** -rng.uniform(0.6, 1.5)
    noise = stft(rng.standard_normal(len(audio), np.float32))
    breath = istft(noise * np.sqrt(envelope.clip(0)) * high_pass, len(audio))
    breath *= audio.std() / (breath.std() + 1e-9)
    voice_gain = rng.uniform(0.3, 2) if rng.random() < 0.25 else 0
    return take.retimed((breath + voice_gain * audio).astype(np.float32), np.arange(frames))


def _draw_pitch_hz(rng: Generator) -> float:
    """Draw a voice's usual pitch. Most are high, since the corpus lacks those."""
    low_hz = 250 if rng.random() < 0.55 else _MIN_PITCH_HZ
    return log_uniform(low_hz, 0.9 * _MAX_PITCH_HZ, rng)


def _resynthesise(
    take: Take, positions: Doubles, pitch_hz: float, map_pitch: _PitchMap, rng: Generator
) -> Take:
    """Say the take again with another timing, pitch and vocal tract.

    Args:
        take: The speech.
        positions: For each output frame, the place in the take that it says, in frames.
        pitch_hz: The new voice's usual pitch. The formants move some of the way with it.
        map_pitch: Gives the pitch of each output frame.
        rng: The source of randomness.
    """
    periods = find_periods(take.audio)
    voiced_frames = np.flatnonzero(periods)
    if len(voiced_frames) < _MIN_VOICED_FRAMES:
        return take.retimed(take.audio, np.arange(len(positions)))
    smoothed = ndimage.median_filter(periods[voiced_frames], 5)
    unbroken_periods = np.interp(np.arange(len(periods)), voiced_frames, smoothed)
    source_frames = positions.astype(int).clip(0, len(periods) - 1)
    # A frame that is held for long must have a pitch, even if the tracker found none.
    is_held = np.bincount(source_frames, minlength=len(periods)) > 2
    periods = np.where(is_held, unbroken_periods, periods)
    own_hz = SAMPLE_RATE / unbroken_periods[source_frames]

    # Resampling moves the formants. PSOLA then sets the timing and the pitch.
    formant_scale = (pitch_hz / np.median(own_hz)) ** rng.uniform(0, 0.27) * rng.normal(1, 0.05)
    speed = int(np.clip(round(NORMAL_SPEED * formant_scale), 15, 29))
    resampled = change_speed(take.audio, speed)
    stretch = NORMAL_SPEED / speed
    frames_before = ((np.arange(len(resampled) // HOP) + 0.5) / stretch).astype(int)
    resampled_periods = periods[frames_before.clip(0, len(periods) - 1)] * stretch
    target_hz = map_pitch(own_hz).clip(0.85 * _MIN_PITCH_HZ, 1.15 * _MAX_PITCH_HZ)
    audio = psola(resampled, resampled_periods, positions * HOP * stretch, SAMPLE_RATE / target_hz)

    audio = _match_power(audio, _smoothed_power(take.audio)[source_frames])
    if rng.random() < 0.4:  # a raised voice is brighter
        brighter = signal.lfilter([1, -rng.uniform(0.5, 0.95)], 1, audio).astype(np.float32)
        audio = _match_power(brighter, _smoothed_power(audio))
    return take.retimed(audio, source_frames)


def _smoothed_power(audio: Floats) -> Doubles:
    return ndimage.convolve1d(frame_power(audio), [0.25, 0.5, 0.25]) + 1e-12


def _match_power(audio: Floats, power: Doubles) -> Floats:
    """Scale each frame to the given power, with a gain of at most 6."""
    gains = np.sqrt(power / _smoothed_power(audio)).clip(0, 6)
    return apply_frame_gains(audio, gains)
