"""Outbursts of a voice without words: laughs, screams, crying, coughs, yawns and held notes.

Few real recordings may be trained on. So most outbursts come from the source-filter synthesiser,
with random contours of pitch, level and breath, and the real ones are played at other speeds and in
other rhythms.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from synface._support.arrays import Doubles, Floats, Ints
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from synface.training.augment import source_filter
from synface.training.augment.channel import NORMAL_SPEED, change_speed
from synface.training.augment.draws import log_uniform
from synface.training.augment.dsp import db_to_gain, frames_to_samples
from synface.training.augment.source_filter import Controls
from synface.training.augment.stft import istft, stft
from synface.training.augment.voices import melody

_OPEN_RANGE_DB = 20  # the mouth is open in frames this close to the nearby peak
_HISS_DB = 30  # under a recording's loud frames; anything quieter is only its noise floor
_SCREAM_RANGES_HZ = ((200, 700), (700, 1700), (1600, 3000))
_PLAIN, _GASP, _SQUEAL = range(3)  # the kinds of burst in a laugh


class Outburst(NamedTuple):
    """Audio whose loudest frame has at most unit power, and whether each frame opens the mouth."""

    audio: Floats
    is_open: np.ndarray


def synthesise(vowel: Floats | None, rng: Generator) -> Outburst:
    """Synthesise one outburst, with the formants of a real `vowel` if one is given."""
    kinds: list[Callable[[Generator], Controls]] = [_laugh, _scream, _cry, _cough, _yawn, _note]
    draw_controls = kinds[rng.choice(len(kinds), p=[0.46, 0.27, 0.07, 0.05, 0.08, 0.07])]
    audio = source_filter.synthesise(draw_controls(rng), vowel, rng)
    if draw_controls is _laugh and rng.random() < 0.15:  # other people join in
        for _ in range(rng.integers(1, 4)):
            other = source_filter.synthesise(_laugh(rng), None, rng)
            audio += np.float32(rng.uniform(0.3, 1)) * np.resize(other, len(audio))
    return _label(audio)


def replay(recording: Floats, is_open_vowel: bool, rng: Generator) -> Outburst:
    """Play up to 3 s of a real outburst, usually at another speed.

    An open vowel may change its speed much more than others, and may be chopped into a laugh.
    """
    min_speed, max_speed = (11, 32) if is_open_vowel else (17, 24)
    speed = round(log_uniform(min_speed, max_speed, rng)) if rng.random() < 0.8 else NORMAL_SPEED
    length = int(rng.uniform(80, 300)) * HOP * speed // NORMAL_SPEED
    start = int(rng.integers(max(len(recording) - length, 1)))
    audio = change_speed(recording[start : start + length], speed)
    audio = np.pad(audio, (0, HOP + -len(audio) % HOP))
    # The floor comes from the whole recording, because the excerpt may hold only hiss.
    floor_db = np.percentile(_frame_levels_db(recording), 95) - _HISS_DB
    if is_open_vowel and rng.random() < 0.3:
        rhythm_db, _ = _laugh_rhythm(len(audio) // HOP, rng)
        audio = audio * frames_to_samples(db_to_gain(rhythm_db))
    return _label(audio * _random_fades(len(audio), rng), floor_db)


def chuckle(vowels: Sequence[Floats], rng: Generator) -> Outburst:
    """Make a laugh from one speaker's real vowels, raised in pitch and with breath between them."""
    mean_speed = log_uniform(19, 38, rng)
    mean_gap = rng.uniform(0.02, 0.2) * SAMPLE_RATE
    bursts = []
    for vowel in vowels:
        burst = change_speed(vowel, round(mean_speed * rng.uniform(0.92, 1.08)))
        burst *= np.hanning(len(burst)) ** rng.uniform(0.2, 0.7) / (burst.std() + 1e-9)
        gain = rng.uniform(0.5, 1)
        gap = int(mean_gap * rng.uniform(0.6, 1.4))
        bursts.append(np.pad(burst * gain, (0, gap)))
    voice = np.concatenate(bursts)
    voice = np.pad(voice, (0, -len(voice) % HOP))
    # The breath is noise with the voice's spectrogram, blurred so that it reaches into the gaps.
    blurred = ndimage.gaussian_filter(np.abs(stft(voice)), (rng.uniform(1, 5), 3))
    noise = stft(rng.standard_normal(len(voice), np.float32))
    breath = istft(noise * blurred ** rng.uniform(0.6, 1), len(voice))
    breath_gain = 10 ** rng.uniform(-1.5, 0.2)
    return _label(voice + breath * voice.std() / breath.std() * breath_gain)


def _label(audio: Floats, floor_db: float = -np.inf) -> Outburst:
    """Normalise the audio, and open the mouth in its loud frames. None under `floor_db` is loud."""
    levels_db = _frame_levels_db(audio)
    peaks_db = np.maximum(ndimage.maximum_filter1d(levels_db, FRAME_RATE), levels_db.max() - 10)
    is_open = levels_db > np.maximum(peaks_db - _OPEN_RANGE_DB, floor_db)
    # Remove gaps, and then openings, of under three frames.
    is_open = ndimage.binary_closing(is_open, np.ones(3))
    is_open = ndimage.binary_opening(is_open, np.ones(3))
    peak = db_to_gain(max(levels_db.max(), floor_db + _HISS_DB))
    return Outburst((audio / peak).astype(np.float32), is_open)


def _laugh(rng: Generator) -> Controls:
    """Draw bursts of voice and breath, which fall in pitch and level as the air runs out."""
    frames = int(rng.uniform(50, 300))
    rhythm_db, burst_of_frame = _laugh_rhythm(frames, rng)
    bursts = burst_of_frame[-1] + 1
    octaves = rng.normal(0, rng.uniform(0.03, 0.25), bursts)[burst_of_frame]
    octaves += np.linspace(0, rng.normal(-0.3, 0.3), frames)
    octaves += rng.uniform(0, 0.03) * rhythm_db.clip(-20)  # the pitch arches in each burst
    octaves -= 0.3 * rng.normal(-0.1, 0.35)  # the whole laugh lies a little higher or lower
    octaves += _smooth_noise(frames, 2.5, rng.uniform(0.01, 0.15), rng)

    mean_breath_db = rng.uniform(-25, 10) if rng.random() < 0.85 else 20
    breath_db = mean_breath_db + rng.normal(0, 4, bursts)[burst_of_frame]
    breath_db -= rng.uniform(0, 1) * rhythm_db  # there is more breath between the bursts
    kinds = rng.choice([_PLAIN, _GASP, _SQUEAL], bursts, p=[0.76, 0.12, 0.12])[burst_of_frame]
    breath_db += 25 * (kinds == _GASP)
    octaves += rng.uniform(0.3, 1.1) * (kinds == _SQUEAL)

    levels_db = rhythm_db + np.linspace(0, rng.normal(-5, 5), frames)
    pitch_hz = log_uniform(100, 800, rng) * 2 ** ndimage.uniform_filter1d(octaves, 3)
    roughness = rng.choice([0, rng.uniform(0, 0.7)])
    return Controls(pitch_hz, levels_db, breath_db, roughness, strain=rng.uniform(0, 0.7))


def _laugh_rhythm(frames: int, rng: Generator) -> tuple[Doubles, Ints]:
    """Return each frame's level in dB, and the number of the burst that it belongs to."""
    beat_frames = FRAME_RATE / rng.uniform(3.5, 8.5)
    depth_db = rng.uniform(6, 60)
    beat_frames *= rng.choice([1, rng.uniform(1, 3)], p=[0.7, 0.3])  # a slow, scornful laugh
    durations = beat_frames * rng.normal(1, 0.12, frames)
    durations *= rng.choice([1, 2.5], frames, p=[0.88, 0.12])  # some bursts are drawn out
    beats = np.interp(np.arange(frames), np.cumsum([0, *durations]), np.arange(frames + 1))
    burst_of_frame = beats.astype(int)
    # A burst rises, sags by up to 6 dB, and falls. Its times are shares of its beat.
    attack = rng.uniform(0.05, 0.25)
    duty = rng.uniform(0.4, 0.85)
    sag = min(6 / depth_db, 0.3)
    shape = np.interp(beats % 1, [0, attack, duty * 0.7, duty, 1], [-1, 0, -sag, -0.7, -1])
    return depth_db * shape + rng.normal(0, 2.5, frames)[burst_of_frame], burst_of_frame


def _scream(rng: Generator) -> Controls:
    """Draw one long, strained and often rough sound, at up to 3 kHz."""
    frames = int(log_uniform(40, 480, rng))
    low_hz, high_hz = _SCREAM_RANGES_HZ[rng.choice(3, p=[0.35, 0.5, 0.15])]
    pitch_hz = log_uniform(low_hz, high_hz, rng)
    arch = _arch(frames, rng)
    octaves = rng.uniform(0.05, 0.7) * arch + _smooth_noise(frames, 12, rng.uniform(0.01, 0.1), rng)
    break_octaves = rng.choice([0, 0, 0.4])  # the voice may jump into a higher register
    octaves += break_octaves * (_smooth_noise(frames, 15, 1, rng) > 0.8)
    octaves -= rng.uniform(0, 0.5) * np.linspace(0, 1, frames) ** rng.uniform(1, 4)  # it tires
    levels_db = rng.uniform(8, 30) * arch + _smooth_noise(frames, 6, 2, rng)
    breath_db = rng.uniform(-35, 0) + _smooth_noise(frames, 10, 4, rng)
    if rng.random() < 0.35:  # after its first moments it is hoarse, for a while or for good
        hoarseness_db = rng.uniform(10, 35) * (1 + arch)
        breath_db += hoarseness_db * (_smooth_noise(frames, 30, 1, rng) > -0.7)
    roughness = rng.uniform(1, 3) if rng.random() < 0.35 else rng.random() ** 2
    strain = rng.uniform(0.6, 1)
    return Controls(pitch_hz * 2**octaves, levels_db, breath_db, roughness, strain)


def _cry(rng: Generator) -> Controls:
    """Draw a wail that shakes, and may break into sobs."""
    frames = int(rng.uniform(50, 260))
    arch = _arch(frames, rng)
    sobs_db, _ = _laugh_rhythm(frames, rng)
    sobs_db *= np.clip(np.linspace(rng.uniform(-2, 0.5), rng.uniform(0, 2), frames), 0, 1)
    octaves = rng.uniform(0.1, 0.5) * arch + _smooth_noise(frames, 8, rng.uniform(0.03, 0.15), rng)
    octaves += np.linspace(0, rng.normal(-0.2, 0.3), frames) + 0.005 * sobs_db
    levels_db = rng.uniform(10, 25) * arch + _smooth_noise(frames, 5, 3, rng) + sobs_db
    breath_db = rng.uniform(-28, 0) + _smooth_noise(frames, 10, 6, rng) - 0.7 * sobs_db
    pitch_hz = log_uniform(250, 750, rng) * 2**octaves
    roughness = rng.uniform(0, 0.4)
    return Controls(pitch_hz, levels_db, breath_db, roughness, strain=rng.uniform(0, 0.6))


def _cough(rng: Generator) -> Controls:
    """Draw one to four blasts of breath, each with a little voice at its start and its end."""
    blast_levels_db = []
    blast_breath_db = []
    for _ in range(rng.integers(1, 5)):
        progress = np.linspace(0, 1, int(rng.uniform(20, 50)))
        level_knots_db = [0, -rng.uniform(4, 16), -rng.uniform(8, 20), -rng.uniform(0, 18), -45]
        contour_db = np.interp(progress, [0.04, 0.25, 0.5, 0.65, 1], level_knots_db)
        blast_levels_db.append(contour_db + rng.normal(0, 3))
        breath_knots_db = [rng.uniform(-3, 12), 15, rng.uniform(-12, 10)]
        blast_breath_db.append(np.interp(progress, [0.05, 0.35, 0.65], breath_knots_db))
    levels_db = np.hstack(blast_levels_db)
    breath_db = np.hstack(blast_breath_db)
    pitch_hz = log_uniform(150, 450, rng) * 2 ** _smooth_noise(len(levels_db), 5, 0.2, rng)
    roughness = rng.uniform(0.5, 1)
    return Controls(pitch_hz, levels_db, breath_db, roughness, strain=rng.random())


def _yawn(rng: Generator) -> Controls:
    """Draw a long, breathy sigh that falls in pitch."""
    frames = int(rng.uniform(70, 300))
    arch = _arch(frames, rng)
    octaves = np.linspace(0, -rng.uniform(0.2, 1.3), frames) + _smooth_noise(frames, 15, 0.08, rng)
    levels_db = rng.uniform(12, 30) * arch + _smooth_noise(frames, 12, 3, rng)
    breath_db = rng.uniform(-28, 5) + _smooth_noise(frames, 20, 7, rng) - 12 * arch
    pitch_hz = log_uniform(140, 520, rng) * 2 ** (octaves + 0.3 * arch)
    return Controls(pitch_hz, levels_db, breath_db, roughness=rng.uniform(0, 0.5), strain=0)


def _note(rng: Generator) -> Controls:
    """Draw a clear voice that sings one or a few notes."""
    frames = int(rng.uniform(80, 400))
    levels_db = 20 * _arch(frames, rng) + _smooth_noise(frames, 20, 2, rng)
    pitch_hz = melody(frames, log_uniform(90, 1100, rng), rng)
    breath_db = np.full(frames, rng.uniform(-35, -12))
    return Controls(pitch_hz, levels_db, breath_db, roughness=0, strain=rng.uniform(0, 0.6))


def _arch(frames: int, rng: Generator) -> Doubles:
    """Return a contour that rises from -1 to about 0, and falls back to -1."""
    times = np.arange(frames)
    rise_frames = log_uniform(1.5, frames / 5, rng)
    fall_frames = log_uniform(3, frames / 3, rng)
    return -np.exp(-times / rise_frames) - np.exp(-times[::-1] / fall_frames)


def _smooth_noise(frames: int, smoothing_frames: float, std: float, rng: Generator) -> Doubles:
    """Return a slowly varying random contour, with a standard deviation of about `std`."""
    # The Gaussian filter divides the variance by about 3.5 times its width.
    noise = rng.normal(0, std * np.sqrt(3.5 * smoothing_frames), frames)
    return ndimage.gaussian_filter1d(noise, smoothing_frames)


def _random_fades(length: int, rng: Generator) -> Floats:
    """Return an envelope with a short fade in and a longer fade out."""
    positions = np.arange(length, dtype=np.float32)
    fade_in = positions / rng.uniform(50, 600)
    fade_out = positions[::-1] / rng.uniform(300, 2000)
    return np.minimum(np.minimum(fade_in, fade_out), 1)


def _frame_levels_db(audio: Floats) -> Doubles:
    """Return the level of each whole frame, or of one if the audio is shorter than that."""
    frames = np.resize(audio, (max(len(audio) // HOP, 1), HOP))
    power = ndimage.uniform_filter1d(frames.var(axis=1), 2)
    return 10 * np.log10(power.clip(1e-12))
