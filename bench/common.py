"""What the benchmarks share: arguments, tables and a description of the machine."""

import argparse
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from synface._support.arrays import Floats
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip, read_manifest
from synface.evaluation.trial import Degradation, read_sounds
from synface.timebase import SAMPLE_RATE

IMAGES = Path(__file__).parent.parent / "docs" / "img"


def arguments(description: str | None, corpus: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    if corpus:
        parser.add_argument("corpus", type=Path, help="the corpus folder")
        parser.add_argument("--model", type=Path, help="default: the bundled one")
    return parser


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time, ready for the manual."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def speech(seconds: float) -> Floats:
    """The bundled clip, repeated, at 16 kHz."""
    return np.resize(read_speech(DEMO), round(seconds * SAMPLE_RATE))


def dev_clips(corpus: Path, name: str, every: int = 1, first: int = 0) -> list[tuple[Clip, Floats]]:
    clips = read_manifest(corpus / f"{name}.jsonl.gz")[first::every]
    return [(clip, read_speech(clip.audio)) for clip in clips]


def degradations(corpus: Path) -> dict[str, Degradation]:
    rooms, music = read_sounds([corpus / "dev-rooms"]), read_sounds([corpus / "music/dev"])
    return {
        "a desk microphone": Degradation(rooms, 6),
        "a far microphone": Degradation(rooms, -2),
        "music": Degradation(music=music),
        "a desk microphone and music": Degradation(rooms, 6, music),
    }


def tuning_clips(corpus: Path) -> list[tuple[Clip, Floats]]:
    """What presets and penalties are fitted on: a quarter of dev-clean and some harder speech.

    That quarter comes once more, in rooms and with music.
    """
    parts = {"dev-other": 8, "dev-mic": 6, "dev-japanese": 8, "dev-german": 8}
    clean, places = dev_clips(corpus, "dev-clean", 4), list(degradations(corpus).values())
    streamed = [
        (clip, places[n % len(places)].apply(audio, SAMPLE_RATE, n)[0])
        for n, (clip, audio) in enumerate(clean)
    ]
    harder = [pair for name, every in parts.items() for pair in dev_clips(corpus, name, every)]
    return clean + streamed + harder


def save_figure(figure: Any, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nwrote {path}")


def one_core() -> None:
    """Keep this process and its children on one core, where the system can."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"
