"""`synface demo` plays the bundled clip, and then follows any voice that the preview page sends."""

import argparse
import logging
import sys
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from synface._support.bundled import DEMO, DEMO_SCRIPT
from synface.audio.files import AudioFile
from synface.cli.options import make_pipeline
from synface.cli.outputs import add_live_options, run_session
from synface.live.run import Steps, max_wait_seconds
from synface.live.session import Session
from synface.live.sources.recording import play

if TYPE_CHECKING:
    from synface.web.page import Page

log = logging.getLogger("synface")
_BROWSER_TIMEOUT_SECONDS = 10.0
_BROWSER_POLL_SECONDS = 0.05
_RESUME_AFTER_SECONDS = 3.0  # without a viewer's voice, after which a looped clip plays again


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("--loop", action="store_true", help="repeat the clip until Ctrl-C")
    add_live_options(parser, preview_by_default=True)


def run(args: argparse.Namespace) -> None:
    """Run the demo until it ends or is interrupted."""
    pipeline = make_pipeline(args)
    with suppress(KeyboardInterrupt):
        run_session(args, pipeline, lambda session, page: _stream(session, page, args.loop))


def _stream(session: Session, page: "Page | None", loop: bool) -> Steps:
    """Feed the session the clip, and switch to a viewer's voice when the page sends one."""
    if page:
        page.setup.takes_voice = True
    opened_browser = page is not None and _open_browser(page)
    log.info('playing "%s"', DEMO_SCRIPT.read_text().strip())
    if opened_browser:
        log.info("it repeats while the page is open; Ctrl-C stops")

    def next_clip() -> AudioFile | None:
        is_watched = opened_browser and page and page.viewers
        return AudioFile(DEMO) if loop or is_watched else None

    while True:
        with closing(play(session, AudioFile(DEMO), next_clip)) as steps:
            for _ in steps:
                if page and page.voice.is_speaking:
                    break
                yield
        if not page or not page.voice.is_speaking:
            return
        session.rest()
        yield from _stream_viewers(session, page, loop)
        if not loop:
            return


def _stream_viewers(session: Session, page: "Page", loop: bool) -> Steps:
    """Feed the session the viewers' voices: with `loop` until they pause, else until all leave."""
    last_voice_at = session.clock()

    def keeps_listening() -> bool:
        if loop:
            return session.clock() < last_voice_at + _RESUME_AFTER_SECONDS
        return page.viewers > 0

    while keeps_listening():
        if page.voice.is_speaking:
            session.skip()
            yield from page.voice.stream(session)
            last_voice_at = session.clock()
        time.sleep(max_wait_seconds(session))
        yield


def _open_browser(page: "Page") -> bool:
    """Open the page if the user is at a terminal on a desktop. Return whether it then connected."""
    from synface.web.page import open_browser

    if not sys.stderr.isatty() or not open_browser(page):
        return False
    deadline = time.monotonic() + _BROWSER_TIMEOUT_SECONDS
    while not page.viewers and time.monotonic() < deadline:
        time.sleep(_BROWSER_POLL_SECONDS)
    return page.viewers > 0
