"""Tunes the decoder's settings for each latency, and writes them as `configs/presets.yaml`.

    python -m bench.presets CORPUS

The network runs once over a quarter of dev-clean and some harder speech, and its posteriors are
decoded many times by `synface.evaluation.tuning`. It prints each preset's scores on that speech.
"""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import yaml

from bench.common import make_parser, print_table, tuning_clips
from synface._support.bundled import CONFIGS
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.tuning import Tuned, tune_presets
from synface.recognition.model import BUNDLED_MODEL, load_model

_PRINTED_SCORES = 6  # the first few


def report(presets: list[Tuned]) -> None:
    """Print each preset's latency and its scores."""
    _, first_scores = presets[0]
    names = list(first_scores)[:_PRINTED_SCORES]
    rows = []
    for settings, scores in presets:
        cells = np.round([scores[name] for name in names], 2).astype(str)
        rows.append([settings.latency_ms or "files", settings.delay, settings.peek, *cells])
    print_table(["Latency, ms", "Delay", "Peek", *names], rows)


def write_presets(presets: list[Tuned], path: Path) -> None:
    """Write the settings in the format of `configs/presets.yaml`."""
    content = {"version": 1, "presets": [asdict(settings) for settings, _ in presets]}
    comment = "# Made by bench/presets.py. A latency takes the last preset that fits in it.\n"
    path.write_text(comment + yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def main() -> None:
    """Tune all the presets in parallel threads, print them and write them."""
    parser = make_parser(__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=CONFIGS / "presets.yaml", help="the file to write"
    )
    args = parser.parse_args()
    model = load_model(args.model or BUNDLED_MODEL)
    posteriors = Posteriors.compute(model, tuning_clips(args.corpus))
    presets = tune_presets(posteriors)
    report(presets)
    write_presets(presets, args.output)


if __name__ == "__main__":
    main()
