"""Synthetic household noises: dishes, doors, claps, paper, creaks and machines.

They are hard negatives: as loud and sudden as a cough, or as harsh as a scream, but no voice.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment import source_filter
from synface.training.augment.draws import log_uniform, log_uniform_array
from synface.training.augment.dsp import (
    fade_in_and_out,
    frames_to_samples,
    one_pole,
    resonate,
    sample_times,
)

_IMPACT_SAMPLES = SAMPLE_RATE // 2  # the length of one knock, with its decay
_MIN_GAP_SAMPLES = 200  # between the starts of two events
_MODES = 5  # the resonances of a struck object


def household_noise(length: int, rng: Generator) -> Floats:
    """Return a running machine, or one kind of sudden noise repeated over a faint hiss."""
    if rng.random() < 0.6:
        machines = (_motor, _engine, _blower, _screaming_machine)
        machine = machines[rng.choice(len(machines), p=[0.15, 0.3, 0.2, 0.35])]
        return machine(length, rng).astype(np.float32)
    events = (_dish, _door, _clap, _paper)
    make_event = events[rng.choice(len(events), p=[0.35, 0.35, 0.15, 0.15])]
    mean_gap_seconds = rng.uniform(0.12, 0.4) if make_event is _clap else rng.uniform(0.15, 1.2)
    sound = np.zeros(length, np.float32)
    start = int(rng.integers(length // 8))
    while start < length:
        event = make_event(rng)[: length - start]
        peak = np.abs(event).max() + 1e-9
        sound[start : start + len(event)] += event * rng.uniform(0.2, 1) / peak
        start += _MIN_GAP_SAMPLES + int(rng.gamma(2) * mean_gap_seconds / 2 * SAMPLE_RATE)
    hiss_gain = np.float32(10 ** -rng.uniform(2, 4))
    return sound + hiss_gain * rng.standard_normal(length, np.float32)


def switch_on_and_off(sound: Floats, rng: Generator) -> Floats:
    """Turn a sound at unit power on for seconds at a time, with silence or room tone between."""
    gains = np.zeros(len(sound), np.float32)
    start = int(max(rng.uniform(-1, 1), 0) * SAMPLE_RATE)
    while start < len(sound):
        span = gains[start : start + int(rng.uniform(0.5, 3.5) * SAMPLE_RATE)]
        span[:] = fade_in_and_out(len(span), 10 ** rng.uniform(0, 3.5))
        span *= 10 ** rng.uniform(-0.4, 0.4)
        start += len(span) + int(rng.uniform(0.1, 0.8) * SAMPLE_RATE)
    if rng.random() < 0.7:
        return sound * gains + room_tone(len(sound), rng)
    return sound * gains


def creaks(length: int, rng: Generator) -> Floats:
    """Return the creaks of a chair, a hinge or a floor, at unit power.

    Wood sticks and slips, which gives a train of pulses much like vocal fry.
    """
    sound = np.zeros(length)
    start = int(rng.integers(length // 8))
    low_hz = rng.uniform(150, 600)
    high_hz = rng.uniform(1500, 6000)
    response = _ringing(low_hz, high_hz, rng.uniform(30, 500), rng)[:2000]
    while start < length:
        creak = signal.oaconvolve(_slips(rng), response)[: length - start]
        sound[start : start + len(creak)] = creak * rng.uniform(0.3, 1)
        start += len(creak) + int(rng.uniform(0.1, 1) * SAMPLE_RATE)
    return (sound / (sound.std() + 1e-9)).astype(np.float32)


def room_tone(length: int, rng: Generator) -> Floats:
    """Return a floor for a sound at unit power: a faint hiss, and often a much louder rumble."""
    noise = rng.standard_normal(length, np.float32)
    tone = noise * np.float32(10 ** -rng.uniform(1.7, 4))
    if rng.random() < 0.4:
        order = rng.integers(1, 3)
        low_pass = signal.butter(order, rng.uniform(15, 150), fs=SAMPLE_RATE)
        rumble = signal.lfilter(*low_pass, noise)
        tone += rumble * 10 ** -rng.uniform(0.1, 2) / rumble.std()
    return tone


def _slips(rng: Generator) -> Doubles:
    """Return the impulses of one creak, whose rate glides between 15 and 400 a second."""
    length = int(rng.uniform(0.15, 1.3) * SAMPLE_RATE)
    first_log_hz, last_log_hz = rng.uniform(np.log(15), np.log(400), 2)
    hertz = np.exp(np.linspace(first_log_hz, last_log_hz, length))
    jitter = 6 * rng.random() ** 3
    hertz *= 1 + jitter * rng.standard_normal(length)
    slips_so_far = np.maximum.accumulate(np.cumsum(hertz) // SAMPLE_RATE)
    impulses = np.diff(slips_so_far, prepend=0)
    shimmer = 0.5 * rng.random() ** 2
    strengths = rng.normal(1, shimmer, length)
    envelope = np.hanning(length) ** rng.uniform(0.2, 1.5)
    impulses *= strengths * envelope
    return impulses


def _dish(rng: Generator) -> Doubles:
    """Return a clink, which may rattle for a quarter of a second."""
    ring = _ringing(900, 7500, rng.uniform(4, 60), rng)
    clink = ring + _noise_burst(3000, rng.uniform(60, 300), rng)
    rattle_samples = SAMPLE_RATE // 4
    sound = np.pad(clink, (0, rattle_samples))
    bounces = rng.choice([0, 2, 6])
    for start in rng.integers(rattle_samples, size=bounces):
        sound[start : start + len(clink)] += rng.random() * clink
    return sound


def _door(rng: Generator) -> Doubles:
    ring = _ringing(50, 600, rng.uniform(15, 60), rng)
    thud = ring + _noise_burst(300, rng.uniform(12, 50), rng)
    click = _noise_burst(2500, rng.uniform(60, 300), rng)
    latch = np.roll(click, rng.integers(1500))
    rattle = rng.random() ** 2 * _noise_burst(1500, rng.uniform(10, 40), rng)
    return thud + rng.uniform(0, 2) * latch + rattle


def _clap(rng: Generator) -> Doubles:
    crack = _noise_burst(1500, rng.uniform(120, 400), rng)
    reverberation = rng.uniform(0, 0.2) * _noise_burst(1200, 15, rng)
    return crack + reverberation


def _paper(rng: Generator) -> Doubles:
    length = int(rng.uniform(0.15, 0.9) * SAMPLE_RATE)
    is_crease = rng.random(length) < rng.uniform(0.002, 0.03)
    creases = is_crease * rng.exponential(1, length) ** 2
    envelope = one_pole(creases, rng.uniform(0.9, 0.99)) * np.hanning(length)
    return _coloured_noise(length, 3500, rng) * envelope


def _motor(length: int, rng: Generator) -> Doubles:
    """Return a shaver or a drill. Its pitch is far steadier than a voice's."""
    hertz = log_uniform(50, 1200, rng)
    drift = 1 + np.linspace(0, 0.005, length)
    cycles = hertz * np.arange(length) / SAMPLE_RATE * drift
    harmonics = rng.normal(0, 1, int(7500 / hertz)) ** 3
    wavetable = np.fft.irfft([0, *harmonics], 2048)
    buzz = wavetable.take((cycles * len(wavetable)).astype(int), mode="wrap")
    air = 10 ** rng.uniform(-1, 1.3) * _coloured_noise(length, 1500, rng)
    return _add_casing(buzz / buzz.std() + air, rng)


def _engine(length: int, rng: Generator) -> Doubles:
    """Return a saw, a mower or a game's car. It fires at a voice's pitch, and revs and sags."""
    frames = length // HOP + 1
    is_new_setting = rng.random(frames) < rng.uniform(0, 0.012)
    throttle = rng.normal(0, 0.3, frames)[np.cumsum(is_new_setting)]
    octaves = ndimage.gaussian_filter1d(throttle, rng.uniform(4, 25))
    wobble = rng.normal(0, rng.uniform(0.05, 0.4), frames)
    octaves += ndimage.gaussian_filter1d(wobble, 12)
    revs = frames_to_samples(2**octaves)[:length]  # relative to the mean
    mean_hz = 2 ** rng.uniform(6.3, 8)
    cycles = np.cumsum(revs, dtype=np.float64) * mean_hz / SAMPLE_RATE
    strengths = rng.normal(1, rng.uniform(0.05, 0.4), int(cycles[-1]) + 1)
    bangs = strengths[cycles.astype(int)] * np.exp(-(cycles % 1) * rng.uniform(3, 30))
    bangs = signal.lfilter([1, -1], [1, -rng.uniform(0.7, 0.98)], bangs)  # a high-pass
    rattle = _coloured_noise(length, 1200, rng) * (1 + rng.random() * np.cos(2 * np.pi * cycles))
    sound = bangs / bangs.std() + 10 ** rng.uniform(-1, 0) * rattle
    return _add_casing(sound * revs, rng)


def _add_casing(sound: Doubles, rng: Generator) -> Doubles:
    """Add up to four resonances, much like formants, in place. Return the sound at unit power."""
    for _ in range(rng.integers(5)):
        peak = signal.iirpeak(rng.uniform(400, 4000), rng.uniform(2, 12), fs=SAMPLE_RATE)
        sound += rng.uniform(1, 6) * signal.lfilter(*peak, sound)
    return sound / sound.std()


def _blower(length: int, rng: Generator) -> Doubles:
    """Return a dryer or a vacuum cleaner: bands of noise and a few whines, like a hoarse scream."""
    air = rng.standard_normal(length)
    sound = one_pole(air, rng.uniform(0, 0.9))
    sound *= 10 ** rng.uniform(-1.5, -0.3) / sound.std()
    for number in range(rng.integers(1, 4)):
        low_hz = log_uniform(500, 4000 if number else 2000, rng)
        edges_hz = low_hz * np.array([1, rng.uniform(1.15, 1.8)])
        band_pass = signal.butter(2, edges_hz, "band", fs=SAMPLE_RATE, output="sos")
        band = signal.sosfilt(band_pass, air)
        gain = rng.uniform(0.1, 1) ** min(number, 1)  # the first band is at full level
        sound += gain * band / band.std()
    whines = int(rng.integers(6))
    for hertz in log_uniform_array(150, 4000, whines, rng):
        whine = np.sin(2 * np.pi * hertz / SAMPLE_RATE * np.arange(length))
        sound += 10 ** rng.uniform(-1.3, 0) * whine
    return sound / sound.std()


def _screaming_machine(length: int, rng: Generator) -> Doubles:
    """Return a machine with a scream's spectrum, so that only its steadiness tells them apart."""
    air = rng.standard_normal(length, np.float32)
    if rng.random() < 0.5:
        air += rng.uniform(0, 2) * _motor(length, rng)
    sound = source_filter.through_fixed_tract(air, rng)
    return sound / sound.std() + 10 ** rng.uniform(-2, -0.3) * _blower(length, rng)


def _ringing(low_hz: float, high_hz: float, decay_rate: float, rng: Generator) -> Doubles:
    """Return a struck object: damped sines that decay by about `decay_rate` nepers a second."""
    seconds = np.arange(_IMPACT_SAMPLES, dtype=np.float32) / SAMPLE_RATE
    hertz = log_uniform_array(low_hz, high_hz, _MODES, rng)[:, None].astype(np.float32)
    decay_rates = (decay_rate * rng.uniform(0.6, 2, (_MODES, 1))).astype(np.float32)
    modes = np.sin(2 * np.pi * hertz * seconds) * np.exp(-decay_rates * seconds)
    return rng.random(_MODES) @ modes


def _noise_burst(peak_hz: float, decay_rate: float, rng: Generator) -> Doubles:
    """Return coloured noise that decays by `decay_rate` nepers a second."""
    envelope = np.exp(-decay_rate * sample_times(_IMPACT_SAMPLES))
    return _coloured_noise(_IMPACT_SAMPLES, peak_hz, rng) * envelope


def _coloured_noise(length: int, peak_hz: float, rng: Generator) -> Doubles:
    """Return noise at unit power, with one broad peak near `peak_hz`."""
    radius = rng.uniform(0.4, 0.95)
    hertz = min(peak_hz * 2 ** rng.normal(0, 0.6), 7000)
    angle = 2 * np.pi * hertz / SAMPLE_RATE
    noise = resonate(rng.standard_normal(length), radius, angle)
    return noise / noise.std()
