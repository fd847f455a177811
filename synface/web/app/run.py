"""The app's main loop, which runs one session after another on the microphone.

A change on the page that the running session cannot take up ends it, and the next starts at once.
A failure of the microphone or of a program is shown on the page, and the loop goes on.
"""

import logging
import time
from contextlib import closing

from synface.audio import devices
from synface.audio.capture import Capture
from synface.audio.codecs import SAMPLES
from synface.errors import STATUS, SynfaceError
from synface.live.outlet import compile_pacing
from synface.live.run import Steps, drive, max_wait_seconds
from synface.live.session import Session, require_live
from synface.live.sources.microphone import Meter, listen
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.web.app.controls import AppControls
from synface.web.app.levels import LevelKeeper
from synface.web.page import Page

log = logging.getLogger("synface")
_RETRY_SECONDS = 2.0  # between tries to open a microphone


def run_app(controls: AppControls, page: Page) -> None:
    """Drive the page and the avatar programs from the microphone, until the page says to quit."""
    pipeline = _compile_pipeline(controls)
    while not controls.is_quitting:
        controls.restart.clear()
        config = controls.config
        if config.latency_ms != pipeline.config.latency_ms:
            pipeline = Pipeline(config)
        animator = pipeline.animator(alive=controls.is_alive)
        controls.attach(pipeline, animator)
        session = Session(pipeline, SAMPLES, [page.sink()], animator=animator)
        controls.compile_progress = None
        with closing(controls.outputs):
            drive(session, _run_session(controls, session, config), controls.restart)


def _compile_pipeline(controls: AppControls) -> Pipeline:
    """Make the pipeline, and show on the page how far its compilation has come."""

    def report_progress(share: float) -> None:
        controls.compile_progress = round(share, 2)

    with showing_compilation(report_progress):
        pipeline = Pipeline(controls.config)
        require_live(pipeline.setup)
        pipeline.animator(alive=True)  # compile the living face too, in case it is turned on later
        compile_pacing()
    return pipeline


def _run_session(controls: AppControls, session: Session, config: Config) -> Steps:
    """Feed the session, and keep its outputs as the page has set them."""
    controls.outputs.update(session, controls.config)
    with closing(_stream_with_retries(controls, session, config)) as steps:
        for _ in steps:
            controls.outputs.update(session, controls.config)
            yield


def _stream_with_retries(controls: AppControls, session: Session, config: Config) -> Steps:
    """Feed the session from the microphone for ever, trying again whenever that fails."""
    while True:
        try:
            yield from _stream_microphone(controls, session, config)
        except SynfaceError as error:
            is_missing = isinstance(error, devices.MissingDeviceError)
            problem = _unplugged(str(config.device)) if is_missing else str(error)
            if problem != controls.microphone_problem:
                log.warning("%s", problem, extra=STATUS)
            controls.microphone_problem = problem
        retry_at = session.clock() + _RETRY_SECONDS
        while session.clock() < retry_at:
            time.sleep(max_wait_seconds(session))
            yield  # so that the face still idles, and a restart is noticed


def _stream_microphone(controls: AppControls, session: Session, config: Config) -> Steps:
    """Open the microphone and feed the session, keeping the page's status up to date."""
    devices.rescan()
    controls.microphones = devices.microphone_names()
    capture = Capture(config.device, config.channel)
    meter = Meter(channel_setting="`channel` in the settings file")
    with (
        closing(listen(session, capture, meter)) as steps,
        closing(LevelKeeper(controls.levels, session.speaker)) as keeper,
    ):
        for _ in steps:
            keeper.update(f"{capture.name}, channel {config.channel or 'mix'}")
            controls.is_ignoring = capture.is_open and session.is_ignoring
            problem = meter.advice if capture.is_open else _unplugged(capture.name)
            controls.microphone_problem = problem
            yield


def _unplugged(name: str) -> str:
    return f"{name} is not plugged in; plug it in, or choose another microphone"
