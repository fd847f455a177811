"""The bundled clip, played to OSC and to a page that opens by itself."""

import logging
import os
import sys
import threading
import time
import webbrowser
from contextlib import suppress

from synface._support.bundled import DEMO
from synface.api.pipeline import Pipeline
from synface.audio.files import AudioFile
from synface.runtime.console import Console
from synface.runtime.outputs import OutputOptions, Outputs, open_outputs
from synface.runtime.player import Player

log = logging.getLogger("synface")
_BROWSER_PATIENCE = 10.0


def run_demo(pipeline: Pipeline, loop: bool, options: OutputOptions) -> None:
    with (
        Console() as console,
        open_outputs(options, pipeline) as outputs,
        suppress(KeyboardInterrupt),
    ):
        opened = _open_browser(outputs)
        log.info('playing "%s"', DEMO.with_suffix(".txt").read_text().strip())
        if opened:
            log.info("it repeats while the page is open; Ctrl-C stops")

        def following() -> AudioFile | None:
            watched = opened and outputs.preview is not None and outputs.preview.viewers > 0
            return AudioFile(DEMO) if loop or watched else None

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
