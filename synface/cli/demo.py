"""`synface demo`: the bundled clip, and then whatever a visitor gives the page."""

import argparse
import logging
import sys
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from synface._support.bundled import DEMO
from synface.audio.files import AudioFile
from synface.cli.options import make_pipeline
from synface.cli.outputs import add_outputs, run_command
from synface.live.run import Steps, patience
from synface.live.session import Session
from synface.live.sources.recording import play

if TYPE_CHECKING:
    from synface.web.page import Page

log = logging.getLogger("synface")
_BROWSER_PATIENCE = 10.0  # seconds
_RESUME_AFTER = 3.0  # seconds after a visitor's voice


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--loop", action="store_true", help="repeat until Ctrl-C")
    add_outputs(parser, preview=True)


def run(args: argparse.Namespace) -> None:
    pipeline = make_pipeline(args)
    with suppress(KeyboardInterrupt):
        run_command(args, pipeline, lambda session, page: _stream(session, page, args.loop))


def _stream(session: Session, page: "Page | None", loop: bool) -> Steps:
    if page:
        page.setup.takes_voice = True
    is_opened = page is not None and _open_browser(page)
    log.info('playing "%s"', DEMO.with_suffix(".txt").read_text().strip())
    if is_opened:
        log.info("it repeats while the page is open; Ctrl-C stops")

    def following() -> AudioFile | None:
        return AudioFile(DEMO) if loop or (is_opened and page and page.viewers) else None

    while True:
        with closing(play(session, AudioFile(DEMO), following)) as steps:
            for _ in steps:
                if page and page.voice.is_speaking:
                    break
                yield
        if not page or not page.voice.is_speaking:
            return
        session.rest()
        yield from _hear_visitors(session, page, loop)
        if not loop:
            return


def _hear_visitors(session: Session, page: "Page", loop: bool) -> Steps:
    """Until the clip is to resume, or no page is left."""
    spoke = session.clock()
    while session.clock() < spoke + _RESUME_AFTER if loop else page.viewers:
        if page.voice.is_speaking:
            session.skip()
            yield from page.voice.stream(session)
            spoke = session.clock()
        time.sleep(patience(session))
        yield


def _open_browser(page: "Page") -> bool:
    """Show the page to someone who is at a terminal on a desktop, and wait until it is there."""
    from synface.web.page import open_browser

    if not sys.stderr.isatty() or not open_browser(page):
        return False
    deadline = time.monotonic() + _BROWSER_PATIENCE
    while not page.viewers and time.monotonic() < deadline:
        time.sleep(0.05)
    return page.viewers > 0
