"""`synface sweep`, with bench/sweep.yaml as its default grid."""

import sys
from pathlib import Path

from synface.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["sweep", "--grid", str(Path(__file__).with_name("sweep.yaml")), *sys.argv[1:]]))
