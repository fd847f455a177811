"""Gives the benchmarks their command line, their speech, their tables and their figures."""

import argparse
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from synface._support.arrays import Floats
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip, read_manifest
from synface.evaluation.trial import Degradation, read_sounds
from synface.timebase import SAMPLE_RATE

Clips = Sequence[tuple[Clip, Floats]]  # each clip's labels, with its audio
TableRow = Sequence[object]

IMAGES = Path(__file__).parent.parent / "docs" / "img"
DEV_SETS = ("dev-clean", "dev-other", "dev-mic", "dev-japanese", "dev-german")
INT16_MAX = 32767
_DESK_DRR_DB = 6  # the direct-to-reverberant ratio
_FAR_DRR_DB = -2
# Of each harder set, one clip in this many is used for tuning.
_HARD_TUNING_SETS = {"dev-other": 8, "dev-mic": 6, "dev-japanese": 8, "dev-german": 8}


def make_parser(description: str | None, corpus: bool = True) -> argparse.ArgumentParser:
    """Return a benchmark's argument parser. With `corpus`, it takes CORPUS and `--model`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    if corpus:
        parser.add_argument("corpus", type=Path, help="the corpus folder")
        parser.add_argument("--model", type=Path, help="default: the bundled one")
    return parser


def print_table(header: Sequence[str], rows: Iterable[TableRow]) -> None:
    """Print a Markdown table, each row as soon as it is ready. Floats get one decimal."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def demo_speech(seconds: float) -> Floats:
    """Return the bundled clip at 16 kHz, repeated or cut to a length."""
    return np.resize(read_speech(DEMO), round(seconds * SAMPLE_RATE))


def room_tone(seconds: float) -> Floats:
    """Return the steady hiss and rumble of an empty room at 16 kHz, at -55 dBFS."""
    white = np.random.default_rng(0).standard_normal(round(seconds * SAMPLE_RATE))
    tone = signal.lfilter([1], [1, -0.9], white)
    return (10 ** (-55 / 20) * tone / tone.std()).astype(np.float32)


def dev_clips(corpus: Path, name: str, every: int = 1, first: int = 0) -> list[tuple[Clip, Floats]]:
    """Read the clips `[first::every]` of one of the corpus's sets, each with its 16 kHz audio."""
    clips = read_manifest(corpus / f"{name}.jsonl.gz")[first::every]
    return [(clip, read_speech(clip.audio)) for clip in clips]


def total_seconds(clips: Clips) -> float:
    """Return the length of some clips' 16 kHz audio."""
    return sum(len(audio) for _, audio in clips) / SAMPLE_RATE


def read_ambience(corpus: Path) -> list[Floats]:
    """Read the recordings of background noise that were kept out of training."""
    return [read_speech(path) for path in sorted(corpus.glob("noise/dev/ambience-*"))]


def degradations(corpus: Path) -> dict[str, Degradation]:
    """Return a streamer's usual surroundings by name, from rooms and music kept out of training."""
    rooms = read_sounds([corpus / "dev-rooms"])
    music = read_sounds([corpus / "music/dev"])
    return {
        "a desk microphone": Degradation(rooms, _DESK_DRR_DB),
        "a far microphone": Degradation(rooms, _FAR_DRR_DB),
        "music": Degradation(music=music),
        "a desk microphone and music": Degradation(rooms, _DESK_DRR_DB, music),
    }


def tuning_clips(corpus: Path) -> list[tuple[Clip, Floats]]:
    """Read the speech that presets and penalties are fitted on.

    It is a quarter of dev-clean, that quarter again in rooms and with music, and a little of each
    harder set.
    """
    clean = dev_clips(corpus, "dev-clean", every=4)
    surroundings = list(degradations(corpus).values())
    clips = list(clean)
    for number, (clip, audio) in enumerate(clean):
        degradation = surroundings[number % len(surroundings)]
        degraded_audio, _ = degradation.apply(audio, SAMPLE_RATE, number)
        clips.append((clip, degraded_audio))
    for name, every in _HARD_TUNING_SETS.items():
        clips += dev_clips(corpus, name, every)
    return clips


def save_figure(figure: Any, path: Path) -> None:
    """Write a Matplotlib figure, and print where it went."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nwrote {path}")


def pin_to_one_core() -> None:
    """Keep this process and its children on one core, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def describe_machine() -> str:
    """Return the processor's name and Python's version."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}"
