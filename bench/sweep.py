"""Measures how look-ahead and the insertion penalty move boundaries, as Salvi's paper does.

    python -m bench.sweep CORPUS/dev-clean.jsonl.gz --every 2

This is `synface sweep` with bench/sweep.yaml as its default grid, so it takes the same options. It
decodes the clips with every combination of the grid's settings, and scores each.
"""

import sys
from pathlib import Path

from synface.cli.main import main

_GRID = Path(__file__).with_name("sweep.yaml")

if __name__ == "__main__":
    sys.exit(main(["sweep", "--grid", str(_GRID), *sys.argv[1:]]))
