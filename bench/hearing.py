"""Hard voices and sounds for `bench.accuracy`, from other tools than those that augment."""

import subprocess
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import correlate

from synface._support.arrays import Doubles, Floats, Ints
from synface.audio.resampler import resample
from synface.audio.samples import to_mono
from synface.evaluation.manifest import Clip, phone_label
from synface.evaluation.metrics import label_frames
from synface.evaluation.scoring import recognise
from synface.evaluation.vowels import stretched_vowel, synthetic_vowel
from synface.phones import SILENCE, VISEMES
from synface.pipeline.pipeline import Pipeline
from synface.recognition.events import Event
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE
from synface.training.augment.soundfont import render

Clips = Sequence[tuple[Clip, Floats]]
_RAW = ["-t", "f32", "-r", str(SAMPLE_RATE), "-c", "1", "-"]
_SENTENCE = "Bob packed my five big maps before moving."
_FAMILIES = {  # General MIDI programs
    "pianos and bells": range(16), "organs": range(16, 24), "guitars and basses": range(24, 40),
    "strings": range(40, 52), "brass, reeds and pipes": range(56, 80),
}  # fmt: skip


def sox(audio: Floats, *effects: object) -> Floats:
    command = ["sox", "-V1", "-R", *_RAW, *_RAW, *map(str, effects)]
    done = subprocess.run(command, input=(audio / 2).tobytes(), stdout=subprocess.PIPE, check=True)
    return 2 * np.frombuffer(done.stdout, np.float32)


def pitched(audio: Floats, cents: int) -> Floats:
    """`sox pitch`, moved back to where its loudness best matches the original's."""
    changed = np.resize(sox(audio, "pitch", cents), len(audio))
    old, new = (np.abs(x) - np.abs(x).mean() for x in (audio, changed))
    match = correlate(new, old)[len(audio) - 1 - 5 * HOP : len(audio) + 5 * HOP]
    return np.roll(changed, 5 * HOP - np.convolve(match, np.ones(HOP), "same").argmax())


def espeak(voice: str) -> Floats:
    wav = subprocess.check_output(["espeak-ng", "-v", voice, "--stdout", _SENTENCE])
    return resample(to_mono(np.frombuffer(wav[44:], "<i2")), 22_050)


def plucked(note: str) -> Floats:
    command = ["sox", "-V1", "-R", "-r", "48000", "-n", *_RAW, "synth", "0.5", "pluck", note]
    return np.frombuffer(subprocess.check_output(command), np.float32)


def decibels(audio: Floats) -> Doubles:
    """Of each frame, against the loud ones."""
    power = audio[: len(audio) // HOP * HOP].reshape(-1, HOP).astype(float).var(axis=1)
    return 10 * np.log10(power / np.percentile(power, 95) + 1e-12)


def gated(audio: Floats) -> Floats:
    is_open = np.convolve(decibels(audio) > -20, np.ones(3))[: len(audio) // HOP] > 0
    return audio[: len(is_open) * HOP] * np.repeat(is_open, HOP)


def after_noise(clip: Clip, audio: Floats) -> tuple[Clip, Floats]:
    """30 dB down, with the first word straight after a second of loud noise."""
    first = max(clip.phones[0].end - 2, 1)
    phones = [phone_label(SILENCE, 0, FRAME_RATE + clip.phones[0].end - first)]
    for phone, start, end, _ in clip.phones[1:]:
        phones.append(phone_label(phone, phones[-1].end, phones[-1].end + end - start))
    noise = 0.2 * np.random.default_rng(0).standard_normal(SAMPLE_RATE)
    joined = np.concatenate([noise, audio[first * HOP :] * 10**-1.5], dtype=np.float32)
    return replace(clip, phones=tuple(phones)), joined


def visemes(pipeline: Pipeline, audio: Floats) -> Ints:
    return by_frame(recognise(pipeline, audio, SAMPLE_RATE), len(audio) // HOP)


def by_frame(events: Iterable[Event], count: int) -> Ints:
    return label_frames(((e.time, VISEMES.index(e.viseme)) for e in events), count, 0)


def shares(pipeline: Pipeline, clips: Clips, font: Path | None) -> Iterator[list[object]]:
    """Rows of a sound, what the mouth should not or should do on it, and how often it does."""

    def resting(sounds: Sequence[Floats]) -> float:
        return (
            100 * np.hstack([visemes(pipeline, x)[decibels(x) > -10] == 0 for x in sounds]).mean()
        )

    def moving(sounds: Iterable[Floats]) -> float:
        return 100 * np.hstack([visemes(pipeline, x / (20 * x.std())) > 0 for x in sounds]).mean()

    rest, high = "loud frames at rest", [x for _, x in clips[::2] if _pitch(x) > 200]
    yield [
        "Voices over 200 Hz, through `sox pitch 1200`",
        rest,
        resting([sox(x, "pitch", 1200) for x in high]),
    ]
    yield [
        "eSpeak NG's high voice, the same",
        rest,
        resting([sox(espeak("en-us+f3"), "pitch", 1200)]),
    ]
    notes = [synthetic_vowel(v, f) for v in ("aa", "ee", "oo") for f in (110, 220, 440, 660, 880)]
    yield ["Formant vowels, held at 110 to 880 Hz", rest, resting(notes)]
    held = [x[at * HOP :] for x, at in _held(clips[::4], "AA")]
    sung = [sox(x, "pitch", cents) for x in held for cents in (0, 700, 1200, 1900)]
    yield ['Real "aa", held for 2 s and raised by up to 19 semitones', rest, resting(sung)]
    yield ["eSpeak NG's whisper", rest, resting([espeak("en-us+whisper")])]
    hums = [visemes(pipeline, x)[at : at + 2 * FRAME_RATE] for x, at in _held(clips, "M")]
    yield ["An m held for 2 s", "lips shut", 100 * (np.hstack(hums) == VISEMES.index("PP")).mean()]
    plucks = [plucked(note) for note in "E3 G3 B3 E4 D4 B3 A3 G3".split()]
    yield ["Plucked notes from `sox synth`", "moving", moving([np.hstack(plucks)])]
    for name, programs in _FAMILIES.items() if font else ():
        tunes = render(font or Path(), [[p] for p in programs], np.random.default_rng(1))
        yield [f"Sampled {name}", "moving", moving(tune for tune in tunes if tune.any())]


def _pitch(audio: Floats) -> float:
    held = (stretched_vowel(audio, at * HOP, 0.01) for at in np.argsort(-decibels(audio))[:40:8])
    return float(np.median([found[1] for found in held if found] or [0]))


def _held(clips: Clips, phone: str) -> Iterator[tuple[Floats, int]]:
    """Each clip up to its longest such phone, which then lasts 2 s; and the frame where it does."""
    for clip, speech in clips:
        longest = max(clip.phones, key=lambda s: (s.phone == phone) * (s.end - s.start))
        at = (longest.start + longest.end) // 2 - 1
        if (
            longest.phone == phone
            and longest.end - longest.start >= 10
            and (held := stretched_vowel(speech, at * HOP, 2))
        ):
            yield held[0], at
