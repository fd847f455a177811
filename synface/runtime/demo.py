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
from synface.lips.tracker import track_lips
from synface.runtime.console import Console
from synface.runtime.outlet import Outlet
from synface.runtime.outputs import OutputOptions, Outputs, open_outputs
from synface.runtime.pacing import clock
from synface.runtime.player import Player
from synface.sinks.preview_voice import PageVoice

log = logging.getLogger("synface")
_BROWSER_PATIENCE, _VISITOR_GONE = 10.0, 0.4  # seconds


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
        start, voice = clock(), outputs.preview.invite_voice() if outputs.preview else None
        player.play(audio, following, lambda: bool(voice and voice.is_waiting))
        if outputs.preview and voice and voice.is_waiting:
            console.status = lambda: "hearing the page"
            while loop or outputs.preview.viewers or voice.is_waiting:
                if voice.is_waiting:
                    _show_visitor(voice, outputs, clock() - start)
                time.sleep(0.01)


def _show_visitor(voice: PageVoice, outputs: Outputs, origin: float) -> None:
    """Until the page stops sending. Times go on from `origin`."""
    rate, heard = voice.rate, clock()
    outlet, lips = Outlet(outputs, [outputs.encoder()]), track_lips(outputs.animator, rate)
    lips.skip(origin, rate)
    try:
        while clock() < heard + _VISITOR_GONE and voice.rate == rate:
            if (samples := voice.take(min(outlet.next_due - clock(), 0.05))) is not None:
                update, heard = lips.push(samples), clock()
                outlet.hear(samples, rate, lips.engine.time, heard)
                outlet.take(update, heard)
            outlet.pump(clock())
    finally:
        outlet.rest()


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
