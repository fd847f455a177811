"""Measures viseme accuracy and timing on the dev sets, and the mouth on hard voices and sounds.

    python -m bench.accuracy CORPUS --soundfont TimGM6mb.sf2

Labelled clips are recognised at several latencies, and at 50 ms by telephone, in rooms, with music
and through effects. Both the events and an avatar's frames are scored against the labels. Further
tables show the mouth on synthetic voices, instruments, laughs, noise and held vowels, what int8
weights cost, and the teacher (`--quality best`). It needs SoX and eSpeak NG.
"""

import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

import synface
from bench import hard_sounds, surroundings
from bench.common import (
    DEV_SETS,
    Clips,
    TableRow,
    degradations,
    dev_clips,
    make_parser,
    print_table,
    read_ambience,
    total_seconds,
)
from synface._support.arrays import Floats
from synface.animation.lips.frames import extend
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.metrics import count_visemes, summarise
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer, recognise
from synface.evaluation.vowels import CASES, held_share, stretched_vowel, synthetic_vowel
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.features import make_front_end, push_audio
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_SCORE_COLUMNS = [
    "Viseme accuracy",
    "Closure F1",
    "Onset F1",
    "Onset lag, ms",
    "Change ratio",
    "Phone error rate",
    "Frames: accuracy",
    "Closure F1",
]
_LATENCIES_MS = (10, 20, 50, 100, 200, None)
_LIVE_LATENCY_MS = 50
_AMBIENCE_SNR_DB = 10
_PADDING_FRAMES = 32  # of silence after a clip, more than any head's delay

_VOWEL_PHONES = {"aa": "AA", "ee": "IY", "oo": "UW"}
_VOWEL_VISEMES = {"aa": "aa", "ee": "ih", "oo": "ou"}
_HELD_SECONDS = 3
_SYNTHETIC_VOWEL_START_SECONDS = 0.3
_MIN_FRAMES_TO_HOLD = 12  # a shorter vowel is not stretched
_HIGH_VOICE_HZ = 160
_STEADY_SHARE = 0.9  # of a held vowel's time in one shape


def score(pipeline: Pipeline, clips: Clips, rate: int = SAMPLE_RATE) -> list[object]:
    """Recognise clips whose audio is at `rate` Hz, and return the cells of `_SCORE_COLUMNS`.

    The frames are those of the `oculus` rig, each read as its strongest viseme.
    """
    scorer = Scorer(pipeline.setup.visemes)
    event_counts = []
    frame_counts = []
    for clip, audio in clips:
        lips = pipeline.lips(rate, pipeline.animator("oculus", FRAME_RATE))
        update = lips.push(np.array(audio, np.float32))
        extend(update, lips.flush())
        event_counts.append(scorer.count_events(clip, update.events))
        reference = scorer.visemes[scorer.reference_phones(clip)]
        weights = np.array([list(frame.weights.values()) for frame in update.frames])
        shown = weights.argmax(axis=1).take(range(len(reference)), mode="clip")
        frame_counts.append(count_visemes(reference, shown, reference != hard_sounds.REST))
    events = summarise(np.sum(event_counts, axis=0))
    frames = summarise(np.sum(frame_counts, axis=0))
    return [
        events["viseme_accuracy"],
        events["closure_f1"],
        events["onset_f1"],
        events["onset_lag_ms"],
        f"{events['change_ratio']:.2f}",
        events["phone_error_rate"],
        frames["viseme_accuracy"],
        frames["closure_f1"],
    ]


def hard_conditions(corpus: Path, clean: Clips) -> Iterator[tuple[str, Clips]]:
    """Yield the harder dev sets, and then dev-clean under each degradation, by name."""
    for name in DEV_SETS[1:]:
        yield name, dev_clips(corpus, name)
    ambience = read_ambience(corpus)
    noisy = [
        (clip, in_noise(audio, ambience, _AMBIENCE_SNR_DB, seed))
        for seed, (clip, audio) in enumerate(clean)
    ]
    yield "dev-clean, ambience at 10 dB", noisy
    for name, degradation in degradations(corpus).items():
        yield f"dev-clean, {name}", surroundings.degraded(clean, degradation)
    half = clean[::2]
    effects: dict[str, Callable[[Floats], Floats]] = {
        "`sox pitch 700`": lambda audio: hard_sounds.pitch_shifted(audio, 700),
        "`sox pitch -500`": lambda audio: hard_sounds.pitch_shifted(audio, -500),
        "a noise gate at -20 dB": hard_sounds.noise_gated,
    }
    for name, effect in effects.items():
        yield f"Half of it, through {name}", [(clip, effect(audio)) for clip, audio in half]
    after_noise = [hard_sounds.after_loud_noise(clip, audio) for clip, audio in half]
    yield "Half of it, 30 dB down after loud noise", after_noise


def speech_rows(
    corpus: Path, model: Path | None, live: Pipeline, clean: Clips
) -> Iterator[TableRow]:
    """Yield the scores of dev-clean at each latency, and of harder speech through `live`."""
    for latency_ms in _LATENCIES_MS:
        pipeline = pipeline_of(synface.Recognizer(latency_ms, model=model))
        yield ["dev-clean", latency_ms or "files", *score(pipeline, clean)]
    calls = [(clip, by_telephone(audio)) for clip, audio in clean]
    yield ["dev-clean by telephone", _LIVE_LATENCY_MS, *score(live, calls, LINE_RATE)]
    for name, clips in hard_conditions(corpus, clean):
        yield [name, _LIVE_LATENCY_MS, *score(live, clips)]


def synthetic_vowel_rows(pipeline: Pipeline) -> Iterator[TableRow]:
    """Yield how steadily, and in what shape, the mouth holds each formant vowel."""
    for vowel, pitch_hz in CASES:
        events = recognise(pipeline, synthetic_vowel(vowel, pitch_hz), SAMPLE_RATE)
        held = held_share(events, _SYNTHETIC_VOWEL_START_SECONDS, _HELD_SECONDS)
        yield _held_vowel_row(f"{vowel}, formants, {pitch_hz} Hz", vowel, [held])


def stretched_vowel_rows(pipeline: Pipeline, clips: Clips) -> Iterator[TableRow]:
    """Yield the same for each clip's longest real vowels, looped, in low voices and high ones."""
    for vowel, phone in _VOWEL_PHONES.items():
        cases: dict[str, list[tuple[str, float]]] = {"low": [], "high": []}
        for clip, audio in clips:
            span = hard_sounds.longest_span(clip, phone, _MIN_FRAMES_TO_HOLD)
            if span is None:
                continue
            start, end = span
            middle_sample = (start + end) * HOP // 2
            stretched = stretched_vowel(audio, middle_sample)
            if stretched is None:
                continue
            sound, pitch_hz = stretched
            events = recognise(pipeline, sound, SAMPLE_RATE)
            voice = "low" if pitch_hz < _HIGH_VOICE_HZ else "high"
            cases[voice].append(held_share(events, middle_sample / SAMPLE_RATE, _HELD_SECONDS))
        for voice, held in cases.items():
            yield _held_vowel_row(f"{vowel}, stretched, {voice} voices", vowel, held)


def _held_vowel_row(name: str, vowel: str, cases: list[tuple[str, float]]) -> TableRow:
    """Summarise cases, each the shape that was shown longest and its share of the time."""
    shares = np.array([share for _, share in cases])
    is_right = [shape == _VOWEL_VISEMES[vowel] for shape, _ in cases]
    is_steady = shares >= _STEADY_SHARE
    return [name, len(cases), 100 * shares.mean(), 100 * is_steady.mean(), 100 * np.mean(is_right)]


def float32_accuracy(pipeline: Pipeline, clips: Clips) -> float:
    """Return the viseme accuracy with the network in torch, unquantised, and the same decoder."""
    import torch

    from synface.training.export import import_weights
    from synface.training.network import TorchNetwork
    from synface.training.recipe import NetworkShape

    model = pipeline.setup.model
    header = model.header
    scorer = Scorer(header.visemes)
    network = TorchNetwork(NetworkShape(header.width, header.blocks, header.delays), header.outputs)
    import_weights(network, model)
    counts = []
    for clip, audio in clips:
        features = push_audio(make_front_end(), np.pad(audio, (0, _PADDING_FRAMES * HOP)))[0]
        with torch.no_grad():
            heads = network(torch.from_numpy(features)[:, None], network.zero_state(1))[0]
        logits = torch.cat(heads, 1)[..., : header.states].numpy()
        posteriors = Posteriors(model, [scorer.reference_phones(clip)], [logits])
        counts.append(posteriors.count(posteriors.decode(pipeline.setup.settings))[0])
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def report_non_speech(corpus: Path, pipeline: Pipeline) -> None:
    """Print what the mouth does on voices without words, and on music and noise."""
    header = [
        "Voice",
        "Recordings",
        "Loud frames at rest, %",
        "Wide open (`aa`), %",
        "Jaw with loudness, r",
    ]
    print_table(header, surroundings.wordless(corpus, pipeline))
    voiceless = surroundings.voiceless(corpus)
    print_table(
        ["Alone", "Viseme not `sil`, %", "Any pose value over 0.05, %"],
        ([name, *surroundings.moving(sounds, pipeline)] for name, sounds in voiceless),
    )


def report_held_vowels(pipeline: Pipeline, clips: Clips) -> None:
    """Print how the mouth holds synthetic and stretched vowels."""
    header = [
        "Held for 3 s",
        "Cases",
        "In one vowel shape, % of the time",
        "Cases over 90%, %",
        "That shape is the right one, %",
    ]
    print_table(
        header, chain(synthetic_vowel_rows(pipeline), stretched_vowel_rows(pipeline, clips))
    )


def report_teacher(corpus: Path, clean: Clips) -> None:
    """Print the teacher's scores and its speed on one thread, and its mouth on other sounds."""
    import torch

    from synface.training.teacher.pipeline import TeacherPipeline

    torch.set_num_threads(1)
    teacher = TeacherPipeline(Config())
    sets: dict[str, Clips] = {name: dev_clips(corpus, name) for name in DEV_SETS}
    for name, degradation in degradations(corpus).items():
        sets[f"Half of dev-clean, {name}"] = surroundings.degraded(clean[1::2], degradation)

    def rows() -> Iterator[TableRow]:
        for name, clips in sets.items():
            start = time.process_time()
            scores = score(teacher, clips)
            cpu_seconds = time.process_time() - start
            yield [name, *scores, round(total_seconds(clips) / cpu_seconds)]

    print_table(["`--quality best`", *_SCORE_COLUMNS, "Times real time"], rows())
    report_non_speech(corpus, teacher)


def main() -> None:
    """Print every table, the teacher's last."""
    parser = make_parser(__doc__)
    parser.add_argument("--soundfont", type=Path, help="instruments that were not in training")
    parser.add_argument("--no-teacher", action="store_true", help="leave out `--quality best`")
    args = parser.parse_args()
    clean = dev_clips(args.corpus, "dev-clean")
    live = pipeline_of(synface.Recognizer(_LIVE_LATENCY_MS, model=args.model))

    rows = speech_rows(args.corpus, args.model, live, clean)
    print_table(["Speech", "Latency, ms", *_SCORE_COLUMNS], rows)
    print_table(["Sound", "Measure", "%"], hard_sounds.hard_sound_rows(live, clean, args.soundfont))
    report_non_speech(args.corpus, live)
    report_held_vowels(live, clean)
    in_float32 = float32_accuracy(live, clean)
    in_int8, *_ = score(live, clean)
    print_table(
        ["Viseme accuracy in float32", "In int8"], [[f"{in_float32:.2f}", f"{in_int8:.2f}"]]
    )
    if not args.no_teacher:
        report_teacher(args.corpus, clean)


if __name__ == "__main__":
    main()
