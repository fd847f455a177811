"""Made-up dishes, doors, claps, paper and motors: loud and sudden like a cough, and no voice."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Doubles, Floats
from synface.timebase import HOP, SAMPLE_RATE
from synface.training.augment import throat


def clatter(length: int, rng: Generator) -> Floats:
    if rng.random() < 0.6:
        machine = (_motor, _engine, _blower, _howler)[rng.choice(4, p=[0.15, 0.3, 0.2, 0.35])]
        return machine(length, rng).astype(np.float32)
    event = (_dish, _door, _clap, _paper)[rng.choice(4, p=[0.35, 0.35, 0.15, 0.15])]
    gap = rng.uniform(0.12, 0.4) if event is _clap else rng.uniform(0.15, 1.2)
    sound, at = np.zeros(length, np.float32), int(rng.integers(length // 8))
    while at < length:
        hit = event(rng)[: length - at]
        sound[at : at + len(hit)] += hit * rng.uniform(0.2, 1) / (np.abs(hit).max() + 1e-9)
        at += 200 + int(rng.gamma(2) * gap / 2 * SAMPLE_RATE)
    return sound + np.float32(10 ** -rng.uniform(2, 4)) * rng.standard_normal(length, np.float32)


def switched(sound: Floats, rng: Generator) -> Floats:
    """A sound at unit power, on and off for seconds at a time, over silence or room tone."""
    gains, at = np.zeros(len(sound), np.float32), int(max(rng.uniform(-1, 1), 0) * SAMPLE_RATE)
    while at < len(sound):
        span = gains[at : at + int(rng.uniform(0.5, 3.5) * SAMPLE_RATE)]
        places = np.arange(len(span))
        span[:] = np.minimum(np.minimum(places, places[::-1]) / 10 ** rng.uniform(0, 3.5), 1)
        span *= 10 ** rng.uniform(-0.4, 0.4)
        at += len(span) + int(rng.uniform(0.1, 0.8) * SAMPLE_RATE)
    return sound * gains + room_tone(len(sound), rng) if rng.random() < 0.7 else sound * gains


def creaks(length: int, rng: Generator) -> Floats:
    """A chair, a hinge or a floor, at unit power: wood that sticks and slips, like vocal fry."""
    sound = np.zeros(length)
    start = int(rng.integers(length // 8))
    modes = _ringing(rng.uniform(150, 600), rng.uniform(1500, 6000), rng.uniform(30, 500), rng)
    while start < length:
        count = int(rng.uniform(0.15, 1.3) * SAMPLE_RATE)
        first, last = rng.uniform(np.log(15), np.log(400), 2)
        hertz = np.exp(np.linspace(first, last, count))
        hertz *= 1 + 6 * rng.random() ** 3 * rng.standard_normal(count)
        slips = np.diff(np.maximum.accumulate(np.cumsum(hertz) // SAMPLE_RATE), prepend=0)
        slips *= rng.normal(1, 0.5 * rng.random() ** 2, count) * np.hanning(count) ** rng.uniform(
            0.2, 1.5
        )
        creak = signal.oaconvolve(slips, modes[:2000])[: length - start]
        sound[start : start + len(creak)] = creak * rng.uniform(0.3, 1)
        start += len(creak) + int(rng.uniform(0.1, 1) * SAMPLE_RATE)
    return (sound / (sound.std() + 1e-9)).astype(np.float32)


def room_tone(length: int, rng: Generator) -> Floats:
    """What lies under a sound at unit power: a faint hiss, and often a much louder rumble."""
    noise = rng.standard_normal(length, np.float32)
    tone = noise * np.float32(10 ** -rng.uniform(1.7, 4))
    if rng.random() < 0.4:
        poles = signal.butter(rng.integers(1, 3), rng.uniform(15, 150), fs=SAMPLE_RATE)
        rumble = signal.lfilter(*poles, noise)
        tone += rumble * 10 ** -rng.uniform(0.1, 2) / rumble.std()
    return tone


def _dish(rng: Generator) -> Doubles:
    hit = _ringing(900, 7500, rng.uniform(4, 60), rng) + _burst(3000, rng.uniform(60, 300), rng)
    sound = np.pad(hit, (0, SAMPLE_RATE // 4))
    for at in rng.integers(SAMPLE_RATE // 4, size=rng.choice([0, 2, 6])):  # it rattles
        sound[at : at + len(hit)] += rng.random() * hit
    return sound


def _door(rng: Generator) -> Doubles:
    thud = _ringing(50, 600, rng.uniform(15, 60), rng) + _burst(300, rng.uniform(12, 50), rng)
    latch = np.roll(_burst(2500, rng.uniform(60, 300), rng), rng.integers(1500))
    frame = rng.random() ** 2 * _burst(1500, rng.uniform(10, 40), rng)
    return thud + rng.uniform(0, 2) * latch + frame


def _clap(rng: Generator) -> Doubles:
    return _burst(1500, rng.uniform(120, 400), rng) + rng.uniform(0, 0.2) * _burst(1200, 15, rng)


def _paper(rng: Generator) -> Doubles:
    length = int(rng.uniform(0.15, 0.9) * SAMPLE_RATE)
    creases = (rng.random(length) < rng.uniform(0.002, 0.03)) * rng.exponential(1, length) ** 2
    swell = signal.lfilter([1], [1, -rng.uniform(0.9, 0.99)], creases) * np.hanning(length)
    return _coloured(length, 3500, rng) * swell


def _motor(length: int, rng: Generator) -> Doubles:
    """A shaver or a drill. Its pitch is far steadier than a voice's."""
    hertz = np.exp(rng.uniform(np.log(50), np.log(1200)))
    cycles = hertz * np.arange(length) / SAMPLE_RATE * (1 + np.linspace(0, 0.005, length))
    turn = np.fft.irfft([0, *rng.normal(0, 1, int(7500 / hertz)) ** 3], 2048)
    buzz = turn.take((cycles * len(turn)).astype(int), mode="wrap")
    air = 10 ** rng.uniform(-1, 1.3) * _coloured(length, 1500, rng)
    return _cased(buzz / buzz.std() + air, rng)


def _engine(length: int, rng: Generator) -> Doubles:
    """A saw, a mower or a game's car: bangs at the pitch of a man's voice, which revs and sags."""
    frames = length // HOP + 1
    spells = np.cumsum(rng.random(frames) < rng.uniform(0, 0.012))
    throttle = ndimage.gaussian_filter1d(rng.normal(0, 0.3, frames)[spells], rng.uniform(4, 25))
    throttle += ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0.05, 0.4), frames), 12)
    revs = throat.by_sample(2**throttle)[:length]
    cycles = np.cumsum(revs, dtype=np.float64) * 2 ** rng.uniform(6.3, 8) / SAMPLE_RATE
    strengths = rng.normal(1, rng.uniform(0.05, 0.4), int(cycles[-1]) + 1)
    bangs = strengths[cycles.astype(int)] * np.exp(-(cycles % 1) * rng.uniform(3, 30))
    bangs = signal.lfilter([1, -1], [1, -rng.uniform(0.7, 0.98)], bangs)
    rattle = _coloured(length, 1200, rng) * (1 + rng.random() * np.cos(2 * np.pi * cycles))
    return _cased((bangs / bangs.std() + 10 ** rng.uniform(-1, 0) * rattle) * revs, rng)


def _cased(sound: Doubles, rng: Generator) -> Doubles:
    """At unit power, from a case that rings much as a mouth does."""
    for _ in range(rng.integers(5)):
        peak = signal.iirpeak(rng.uniform(400, 4000), rng.uniform(2, 12), fs=SAMPLE_RATE)
        sound += rng.uniform(1, 6) * signal.lfilter(*peak, sound)
    return sound / sound.std()


def _blower(length: int, rng: Generator) -> Doubles:
    """A dryer or a vacuum cleaner: air through a duct and a few whines, like a hoarse scream."""
    air = rng.standard_normal(length)
    sound = signal.lfilter([1], [1, -rng.uniform(0, 0.9)], air)
    sound *= 10 ** rng.uniform(-1.5, -0.3) / sound.std()
    for number in range(rng.integers(1, 4)):
        hertz = np.exp(rng.uniform(np.log(500), np.log(4000 if number else 2000)))
        band = hertz * np.array([1, rng.uniform(1.15, 1.8)])
        duct = signal.sosfilt(signal.butter(2, band, "band", fs=SAMPLE_RATE, output="sos"), air)
        sound += rng.uniform(0.1, 1) ** min(number, 1) * duct / duct.std()
    for hertz in np.exp(rng.uniform(np.log(150), np.log(4000), rng.integers(6))):
        whine = np.sin(2 * np.pi * hertz / SAMPLE_RATE * np.arange(length))
        sound += 10 ** rng.uniform(-1.3, 0) * whine
    return sound / sound.std()


def _howler(length: int, rng: Generator) -> Doubles:
    """A machine with a scream's own spectrum, so that only its steadiness tells them apart."""
    air = rng.standard_normal(length, np.float32)
    if rng.random() < 0.5:
        air += rng.uniform(0, 2) * _motor(length, rng)
    sound = throat.duct(air, rng)
    return sound / sound.std() + 10 ** rng.uniform(-2, -0.3) * _blower(length, rng)


def _ringing(lowest: float, highest: float, decay: float, rng: Generator) -> Doubles:
    seconds = np.arange(SAMPLE_RATE // 2, dtype=np.float32) / SAMPLE_RATE
    hertz = np.exp(rng.uniform(np.log(lowest), np.log(highest), (5, 1))).astype(np.float32)
    decays = (decay * rng.uniform(0.6, 2, (5, 1))).astype(np.float32)
    return rng.random(5) @ (np.sin(2 * np.pi * hertz * seconds) * np.exp(-decays * seconds))


def _burst(hertz: float, decay: float, rng: Generator) -> Doubles:
    seconds = np.arange(SAMPLE_RATE // 2) / SAMPLE_RATE
    return _coloured(len(seconds), hertz, rng) * np.exp(-decay * seconds)


def _coloured(length: int, hertz: float, rng: Generator) -> Doubles:
    """Noise at unit power, with one broad peak near `hertz`."""
    radius = rng.uniform(0.4, 0.95)
    angle = 2 * np.pi * min(hertz * 2 ** rng.normal(0, 0.6), 7000) / SAMPLE_RATE
    poles = [1, -2 * radius * np.cos(angle), radius**2]
    noise = signal.lfilter([1], poles, rng.standard_normal(length))
    return noise / noise.std()
