"""`synface demo`."""

import argparse
import os
import sys
import threading
import time
import webbrowser
from contextlib import suppress

from synface.bundled import DEMO
from synface.cli.console import Console
from synface.cli.options import log, make_recognizer
from synface.cli.play import Player
from synface.cli.running import add_outputs, open_outputs
from synface.sinks.outputs import Outputs
from synface.sources.files import AudioFile

_BROWSER_PATIENCE = 10.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--loop", action="store_true", help="repeat until Ctrl-C")
    add_outputs(parser, preview=True)


def run(args: argparse.Namespace) -> None:
    recognizer = make_recognizer(args)
    with (
        Console() as console,
        open_outputs(args, recognizer) as outputs,
        suppress(KeyboardInterrupt),
    ):
        opened = _open_browser(outputs)
        log.info('playing "%s"', DEMO.with_suffix(".txt").read_text().strip())
        if opened:
            log.info("it repeats while the page is open; Ctrl-C stops")

        def following() -> AudioFile | None:
            watched = opened and outputs.preview is not None and outputs.preview.viewers > 0
            return AudioFile(DEMO) if args.loop or watched else None

        audio = AudioFile(DEMO)
        player = Player(outputs, audio.rate)
        console.status = player.status
        player.play(audio, following)


def _open_browser(outputs: Outputs) -> bool:
    """Show the page to someone who is at a terminal on a desktop, and wait until it is there."""
    desktop = sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
    preview = outputs.preview
    if preview is None or not desktop or not sys.stderr.isatty():
        return False
    threading.Thread(target=webbrowser.open, args=[preview.url], daemon=True).start()
    deadline = time.monotonic() + _BROWSER_PATIENCE
    while not preview.viewers and time.monotonic() < deadline:
        time.sleep(0.05)
    return preview.viewers > 0
