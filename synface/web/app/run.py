"""The app's loop. Any change but a slider's ends the session, and the next starts at once."""

import logging
import time
from contextlib import ExitStack, closing

from synface._support.text import reason
from synface.audio import devices
from synface.audio.capture import Capture
from synface.audio.codecs import SAMPLES
from synface.errors import SynfaceError
from synface.live.run import Steps, drive, patience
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
_RETRY = 2.0  # seconds between tries to open a microphone


def run_app(controls: AppControls, page: Page) -> None:
    """Until the page says to quit."""
    with showing_compilation(lambda share: setattr(controls, "compiled", round(share, 2))):
        require_live((pipeline := Pipeline(controls.config)).setup)
        pipeline.animator(alive=True)
    files, look = list[str | None]([None, None]), Look()
    while not controls.is_quitting:
        controls.restart.clear()
        config = controls.config
        if files != [config.avatar, config.mouths]:
            files, look = [config.avatar, config.mouths], _look(controls, config)
        controls.show(pipeline, animator := pipeline.animator(alive=is_alive(config)), look)
        with ExitStack() as stack:
            sinks: list[Sink] = [page.sink()]
            controls.problems.pop("programs", None)
            try:
                senders = open_senders(config, animator, look.avatar, has_default=False)
                osc, controls.programs = stack.enter_context(senders)
                sinks += [*osc.streams(), *controls.programs.values()]
            except SynfaceError as error:
                controls.problems["programs"], controls.programs = str(error), {}
            session, controls.compiled = Session(pipeline, SAMPLES, sinks, animator=animator), None
            drive(session, _listen(controls, session, config), controls.restart)


def _look(controls: AppControls, config: Config) -> Look:
    controls.problems.pop("avatar", None)
    try:
        return load_look(config)
    except (SynfaceError, OSError) as error:
        controls.problems["avatar"] = reason(error)
    except MemoryError:
        controls.problems["avatar"] = "there is not enough memory for the saved avatar"
    return Look()


def _listen(controls: AppControls, session: Session, config: Config) -> Steps:
    """With no microphone the page says why, and the face waits."""
    while True:
        try:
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
        except SynfaceError as error:
            if controls.problems.get("microphone") != str(error):
                log.info("%s", error)
            controls.problems["microphone"] = str(error)
        retry = session.clock() + _RETRY
        while session.clock() < retry:
            time.sleep(patience(session))
            yield
