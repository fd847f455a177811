"""Makes the hard voices and sounds of `bench.accuracy`, and measures what the mouth does on them.

They come from other tools than those of training's augmentation: SoX, eSpeak NG and another sound
font. All audio here is 16 kHz mono.
"""

import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import correlate

from bench.common import Clips, TableRow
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

REST = VISEMES.index("sil")
LOUD_DB = -10  # a frame is loud if its level from `decibels` is over this

_SOX = ["sox", "-V1", "-R"]  # quiet, and repeatable
_SOX_PIPE = ["-t", "f32", "-r", str(SAMPLE_RATE), "-c", "1", "-"]
_MAX_PITCH_SHIFT_LAG = 5 * HOP  # samples by which `sox pitch` may have moved the speech
_ESPEAK_SENTENCE = "Bob packed my five big maps before moving."
_ESPEAK_RATE = 22_050
_WAV_HEADER_BYTES = 44
_GATE_THRESHOLD_DB = -20
_GATE_HOLD_FRAMES = 3
_HIGH_VOICE_HZ = 200
_OCTAVE_CENTS = 1200
_HELD_SECONDS = 2
_MIN_FRAMES_TO_HOLD = 10  # a shorter phone is not stretched
_MIDI_PROGRAMS = {
    "pianos and bells": range(16),
    "organs": range(16, 24),
    "guitars and basses": range(24, 40),
    "strings": range(40, 52),
    "brass, reeds and pipes": range(56, 80),
}


def sox(audio: Floats, *effects: object) -> Floats:
    """Pass audio through SoX effects, at half its level so that they do not clip."""
    command = [*_SOX, *_SOX_PIPE, *_SOX_PIPE, *map(str, effects)]
    done = subprocess.run(command, input=(audio / 2).tobytes(), stdout=subprocess.PIPE, check=True)
    return 2 * np.frombuffer(done.stdout, np.float32)


def pitch_shifted(audio: Floats, cents: int) -> Floats:
    """Apply `sox pitch`, and move the result to where its envelope best matches the original's."""
    shifted = np.resize(sox(audio, "pitch", cents), len(audio))
    zero_lag = len(audio) - 1
    correlation = correlate(_envelope(shifted), _envelope(audio))
    nearby = correlation[zero_lag - _MAX_PITCH_SHIFT_LAG : zero_lag + _MAX_PITCH_SHIFT_LAG + 1]
    lag = np.convolve(nearby, np.ones(HOP), "same").argmax() - _MAX_PITCH_SHIFT_LAG
    return np.roll(shifted, -lag)


def espeak(voice: str) -> Floats:
    """Return a fixed sentence in one of eSpeak NG's voices."""
    wav = subprocess.check_output(["espeak-ng", "-v", voice, "--stdout", _ESPEAK_SENTENCE])
    return resample(to_mono(np.frombuffer(wav[_WAV_HEADER_BYTES:], "<i2")), _ESPEAK_RATE)


def plucked(note: str) -> Floats:
    """Return half a second of a plucked string from `sox synth`, at a note such as "E3"."""
    command = [*_SOX, "-r", "48000", "-n", *_SOX_PIPE, "synth", "0.5", "pluck", note]
    return np.frombuffer(subprocess.check_output(command), np.float32)


def decibels(audio: Floats) -> Doubles:
    """Return each 10 ms frame's level in dB, relative to the 95th percentile of the frames."""
    power = audio[: len(audio) // HOP * HOP].reshape(-1, HOP).astype(float).var(axis=1)
    return 10 * np.log10(power / np.percentile(power, 95) + 1e-12)


def noise_gated(audio: Floats) -> Floats:
    """Return audio with its quiet frames set to zero, as a noise gate leaves it."""
    is_over = decibels(audio) > _GATE_THRESHOLD_DB
    is_open = np.convolve(is_over, np.ones(_GATE_HOLD_FRAMES))[: len(audio) // HOP] > 0
    return audio[: len(is_open) * HOP] * np.repeat(is_open, HOP)


def after_loud_noise(clip: Clip, audio: Floats) -> tuple[Clip, Floats]:
    """Return a clip 30 dB down, with its first word straight after a second of loud noise."""
    opening_pause_end = clip.phones[0].end
    skipped_frames = max(opening_pause_end - 2, 1)
    labels = [phone_label(SILENCE, 0, FRAME_RATE + opening_pause_end - skipped_frames)]
    for phone, start, end, _ in clip.phones[1:]:
        new_start = labels[-1].end
        labels.append(phone_label(phone, new_start, new_start + end - start))
    noise = 0.2 * np.random.default_rng(0).standard_normal(SAMPLE_RATE)
    quiet_speech = audio[skipped_frames * HOP :] * 10 ** (-30 / 20)
    joined = np.concatenate([noise, quiet_speech], dtype=np.float32)
    return replace(clip, phones=tuple(labels)), joined


def longest_span(clip: Clip, phone: str, min_frames: int) -> tuple[int, int] | None:
    """Return the first and end frames of a phone's longest label, or None if it is too short."""
    spans = [(label.start, label.end) for label in clip.phones if label.phone == phone]
    start, end = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
    return (start, end) if end - start >= min_frames else None


def frame_visemes(events: Iterable[Event], frame_count: int) -> Ints:
    """Return the index of the viseme that some events show in each 10 ms frame."""
    changes = ((event.time, VISEMES.index(event.viseme)) for event in events)
    return label_frames(changes, frame_count, REST)


def hard_sound_rows(pipeline: Pipeline, clips: Clips, soundfont: Path | None) -> Iterator[TableRow]:
    """Yield a kind of sound, a state of the mouth, and the percentage of frames in that state.

    Args:
        pipeline: What recognises the sounds.
        clips: Clean speech, from which some of the voices are made.
        soundfont: The instruments to play. None leaves their rows out.
    """
    for name, sounds in _hard_voices(clips):
        loud = [_recognise_frames(pipeline, sound)[decibels(sound) > LOUD_DB] for sound in sounds]
        yield [name, "loud frames at rest", 100 * (np.hstack(loud) == REST).mean()]

    hums = []
    for sound, first_frame in _held_phones(clips, "M"):
        visemes = _recognise_frames(pipeline, sound)
        hums.append(visemes[first_frame : first_frame + _HELD_SECONDS * FRAME_RATE])
    yield ["An m held for 2 s", "lips shut", 100 * (np.hstack(hums) == VISEMES.index("PP")).mean()]

    for name, sounds in _instruments(soundfont):
        at_speech_level = (sound / (20 * sound.std()) for sound in sounds)  # -26 dBFS
        shown = [_recognise_frames(pipeline, sound) for sound in at_speech_level]
        yield [name, "moving", 100 * (np.hstack(shown) != REST).mean()]


def _hard_voices(clips: Clips) -> Iterator[tuple[str, list[Floats]]]:
    """Yield kinds of voice that should move the mouth, each with its sounds."""
    high = [audio for _, audio in clips[::2] if _pitch_hz(audio) > _HIGH_VOICE_HZ]
    raised = [sox(audio, "pitch", _OCTAVE_CENTS) for audio in high]
    yield "Voices over 200 Hz, through `sox pitch 1200`", raised
    yield "eSpeak NG's high voice, the same", [sox(espeak("en-us+f3"), "pitch", _OCTAVE_CENTS)]
    pitches_hz = (110, 220, 440, 660, 880)
    notes = [synthetic_vowel(vowel, hz) for vowel in ("aa", "ee", "oo") for hz in pitches_hz]
    yield "Formant vowels, held at 110 to 880 Hz", notes
    held = [sound[first_frame * HOP :] for sound, first_frame in _held_phones(clips[::4], "AA")]
    sung = [sox(sound, "pitch", cents) for sound in held for cents in (0, 700, 1200, 1900)]
    yield 'Real "aa", held for 2 s and raised by up to 19 semitones', sung
    yield "eSpeak NG's whisper", [espeak("en-us+whisper")]


def _instruments(soundfont: Path | None) -> Iterator[tuple[str, list[Floats]]]:
    """Yield kinds of instrument, which should leave the mouth at rest, each with its tunes."""
    notes = [plucked(note) for note in "E3 G3 B3 E4 D4 B3 A3 G3".split()]
    yield "Plucked notes from `sox synth`", [np.hstack(notes)]
    if soundfont is None:
        return
    for family, programs in _MIDI_PROGRAMS.items():
        tunes = render(soundfont, [[program] for program in programs], np.random.default_rng(1))
        yield f"Sampled {family}", [tune for tune in tunes if tune.any()]


def _recognise_frames(pipeline: Pipeline, audio: Floats) -> Ints:
    return frame_visemes(recognise(pipeline, audio, SAMPLE_RATE), len(audio) // HOP)


def _envelope(audio: Floats) -> Floats:
    return np.abs(audio) - np.abs(audio).mean()


def _pitch_hz(audio: Floats) -> float:
    """Return the median pitch at five of the 40 loudest frames, or 0 if none of them is voiced."""
    pitches = []
    for frame in np.argsort(-decibels(audio))[:40:8]:
        if voiced := stretched_vowel(audio, frame * HOP, 0.01):
            _, pitch = voiced
            pitches.append(pitch)
    return float(np.median(pitches or [0]))


def _held_phones(clips: Clips, phone: str) -> Iterator[tuple[Floats, int]]:
    """Yield each clip with its longest such phone stretched, and the first frame of the stretch.

    The audio ends soon after the stretch. A clip with no long and voiced such phone is skipped.
    """
    for clip, audio in clips:
        if span := longest_span(clip, phone, _MIN_FRAMES_TO_HOLD):
            start, end = span
            middle = (start + end) // 2 - 1
            if stretched := stretched_vowel(audio, middle * HOP, _HELD_SECONDS):
                sound, _ = stretched
                yield sound, middle
