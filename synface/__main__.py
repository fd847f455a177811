"""Runs the command line, as `python -m synface`."""

import sys

from synface.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
