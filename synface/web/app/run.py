"""The app's main loop, which runs one session after another on the microphone.

A change on the page that the running session cannot take up ends it, and the next starts at once.
A failure of the microphone, the avatar or a program is shown on the page, and the loop goes on.
"""

import logging
import time
from contextlib import ExitStack, closing

from synface._support.text import reason
from synface.animation.lips.animator import Animator
from synface.audio import devices
from synface.audio.capture import Capture
from synface.audio.codecs import SAMPLES
from synface.errors import SynfaceError
from synface.live.run import Steps, drive, max_wait_seconds
from synface.live.session import Session, require_live
from synface.live.sink import Sink
from synface.live.sinks.programs import open_senders
from synface.live.sources.microphone import Meter, listen
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.web.app.controls import AppControls, is_alive
from synface.web.app.levels import LevelKeeper
from synface.web.look import Look, load_look
from synface.web.page import Page

log = logging.getLogger("synface")
_RETRY_SECONDS = 2.0  # between tries to open a microphone


def run_app(controls: AppControls, page: Page) -> None:
    """Drive the page and the avatar programs from the microphone, until the page says to quit."""
    pipeline = _compile_pipeline(controls)
    look = Look()
    look_paths: tuple[str | None, str | None] = (None, None)
    while not controls.is_quitting:
        controls.restart.clear()
        config = controls.config
        if look_paths != (config.avatar, config.mouths):
            look_paths = (config.avatar, config.mouths)
            look = _try_load_look(controls, config)
        animator = pipeline.animator(alive=is_alive(config))
        controls.show(pipeline, animator, look)
        with ExitStack() as stack:
            sinks = [page.sink(), *_try_open_senders(controls, config, animator, look, stack)]
            session = Session(pipeline, SAMPLES, sinks, animator=animator)
            controls.compile_progress = None
            drive(session, _stream_with_retries(controls, session, config), controls.restart)


def _compile_pipeline(controls: AppControls) -> Pipeline:
    """Make the pipeline, and show on the page how far its compilation has come."""

    def report_progress(share: float) -> None:
        controls.compile_progress = round(share, 2)

    with showing_compilation(report_progress):
        pipeline = Pipeline(controls.config)
        require_live(pipeline.setup)
        pipeline.animator(alive=True)  # compile the living face too, in case it is turned on later
    return pipeline


def _try_load_look(controls: AppControls, config: Config) -> Look:
    """Load the configuration's look, or else report why not and return the drawn face."""
    controls.problems.pop("avatar", None)
    try:
        return load_look(config)
    except (SynfaceError, OSError) as error:
        controls.problems["avatar"] = reason(error)
    except MemoryError:
        controls.problems["avatar"] = "there is not enough memory for the saved avatar"
    return Look()


def _try_open_senders(
    controls: AppControls, config: Config, animator: Animator, look: Look, stack: ExitStack
) -> list[Sink]:
    """Open the sinks for OSC and the avatar programs on `stack`, or else report why not."""
    controls.problems.pop("programs", None)
    try:
        senders = open_senders(config, animator, look.avatar, has_default=False)
        osc, controls.programs = stack.enter_context(senders)
        return [*osc.streams(), *controls.programs.values()]
    except SynfaceError as error:
        controls.problems["programs"] = str(error)
        controls.programs = {}
        return []


def _stream_with_retries(controls: AppControls, session: Session, config: Config) -> Steps:
    """Feed the session from the microphone. While that fails, report why and keep trying."""
    while True:
        try:
            yield from _stream_microphone(controls, session, config)
        except SynfaceError as error:
            if controls.problems.get("microphone") != str(error):
                log.info("%s", error)
            controls.problems["microphone"] = str(error)
        retry_at = session.clock() + _RETRY_SECONDS
        while session.clock() < retry_at:
            time.sleep(max_wait_seconds(session))
            yield  # so that the face still idles, and a restart is noticed


def _stream_microphone(controls: AppControls, session: Session, config: Config) -> Steps:
    """Open the microphone and feed the session, keeping the page's status up to date."""
    devices.rescan()
    controls.microphones = devices.microphone_names()
    capture = Capture(config.device, config.channel)
    with (
        closing(listen(session, capture, Meter())) as steps,
        closing(LevelKeeper(controls.levels, session.speaker)) as keeper,
    ):
        for _ in steps:
            keeper.update(f"{capture.name}, channel {config.channel or 'mix'}")
            controls.is_ignoring = capture.is_open and session.is_ignoring
            if capture.is_open:
                controls.problems.pop("microphone", None)
            else:
                controls.problems["microphone"] = f"{capture.name} was unplugged"
            yield
