"""The sink for VTube Studio: it connects, gets the user's permission, and streams the inputs.

An input is one of VTube Studio's tracking parameters, such as `MouthOpen`, which the user maps to
the model. A plug-in overrides the camera by injecting values for them.
"""

import asyncio
import logging
import time
from contextlib import closing, suppress
from typing import Any

import aiohttp

from synface._support.addresses import format_address, parse_address, resolve
from synface._support.bundled import CONFIGS
from synface._support.loops import Background
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import load_rig
from synface.errors import STATUS, SynfaceError
from synface.live.pacing import LatestFrame
from synface.live.sinks.handover import SpeechShare
from synface.live.sinks.vtube_studio import api
from synface.live.sinks.vtube_studio.api import ApiError, Connection
from synface.live.sinks.vtube_studio.tokens import load_token, save_token

log = logging.getLogger("synface")
_DEFAULT_PORT = 8001
_CONNECTED = "is connected"
_RETRY_SECONDS = 1.0
_KEEP_ALIVE_SECONDS = 0.3  # an input that is not sent for a second returns to the camera
_HELD_RETRY_SECONDS = 10.0  # between tries to get the inputs that another plug-in holds
_CAMERA_CHECK_SECONDS = 1.0
_SHUTDOWN_SECONDS = 0.5
_MAX_UNANSWERED = 6  # requests; beyond that frames are dropped, so that a slow program has no lag
_CUSTOM_PREFIX = "Synface"  # of the inputs that synface creates
_SMILE_INPUTS = ("MouthSmile", "VoiceFrequencyPlusMouthSmile")  # in silence they are the camera's

Inputs = dict[str, tuple[float, float]]  # the minimum and maximum of each, by its name


class VTubeStudio:
    """A sink that drives VTube Studio from a thread of its own, and reconnects whenever needed.

    Args:
        target: HOST:PORT, of which either may be left out. The program need not be running yet.
        animator: The session's.

    Raises:
        SynfaceError: The address is malformed, or its host is unknown.
    """

    def __init__(self, target: str, animator: Animator) -> None:
        _, self._address = resolve(*parse_address(target, _DEFAULT_PORT))
        self._rig = load_rig(CONFIGS / "vtube-studio.yaml")
        self._view = animator.view(self._rig)
        self._is_alive = bool(animator.face)
        self._watches_camera = False
        self._camera_sees_face = False  # the eyes, the brows and the head are then the camera's
        self._rest = animator.rest(0)
        self._latest = LatestFrame(self._rest)
        self._speech_share = SpeechShare()
        self._token = load_token(self._address[0])
        self._status = ""  # the last that was logged
        self._last_frame_at = 0.0
        self._last_values: list[dict[str, Any]] | None = None  # None when they must be repeated
        self._should_send = asyncio.Event()
        self._background = Background()
        self._background.start(self._run())

    def __str__(self) -> str:
        return f"looking for VTube Studio at {format_address(self._address)}"

    @property
    def is_connected(self) -> bool:
        """Whether the program has accepted synface, even if another plug-in holds some inputs."""
        return self._status in (_CONNECTED, api.advice_for(api.INPUT_HELD))

    @property
    def is_denied(self) -> bool:
        """Whether the user has refused permission, so that it has stopped asking."""
        return self._status == api.advice_for(api.DENIED)

    @property
    def advice(self) -> str:
        """What is wrong and what the user should do, or "" if nothing is."""
        return "" if self._status in ("", _CONNECTED) else f"VTube Studio {self._status}"

    def frame(self, frame: Frame) -> None:
        """Hand a frame to the plug-in's thread."""
        self._background.call(self._accept_frame, frame)

    def close(self) -> None:
        """Hand the mouth back to the camera, and disconnect."""
        self._background.stop()

    def _accept_frame(self, frame: Frame) -> None:
        self._latest.put(frame)
        self._last_frame_at = time.monotonic()
        self._speech_share.update(frame, self._last_frame_at)
        self._should_send.set()

    async def _run(self) -> None:
        """Stay connected until `close`, and keep the inputs alive while they do not change."""
        stopping = self._background.stopping
        timeout = aiohttp.ClientTimeout(api.TIMEOUT_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as client:
            connecting = asyncio.create_task(self._stay_connected(client))
            while not stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), _KEEP_ALIVE_SECONDS)
                self._last_values = None
                if time.monotonic() > self._last_frame_at + _KEEP_ALIVE_SECONDS:
                    self._should_send.set()
            connecting.cancel()
            await asyncio.wait([connecting], timeout=_SHUTDOWN_SECONDS)

    async def _stay_connected(self, client: aiohttp.ClientSession) -> None:
        while True:
            try:
                async with client.ws_connect(f"ws://{format_address(self._address)}") as socket:
                    with closing(Connection(socket)) as connection:
                        await self._drive(connection)
            except ApiError as error:
                self._report(str(error))
                if error.error_id == api.DENIED:  # asking again would pester the user
                    return
            except (aiohttp.ClientError, OSError):
                self._report(
                    "is not answering; waiting for it. Start it, and in its settings (the cog) "
                    f'switch on "Start API (allow plugins)" with port {self._address[1]}'
                )
            except (ValueError, KeyError, TypeError, RecursionError):
                self._report("is not what answers at that port; compare the port in its settings")
            await asyncio.sleep(_RETRY_SECONDS)

    async def _drive(self, connection: Connection) -> None:
        """Authenticate, and then stream frames until the connection fails or this is cancelled."""
        await self._authenticate(connection)
        inputs = free_inputs = await self._set_up_inputs(connection)
        self._watches_camera = self._is_alive and await self._check_camera(connection)
        try:
            while True:
                free_inputs = await self._find_free_inputs(connection, inputs)
                if free_inputs == inputs:
                    self._report(_CONNECTED, logging.INFO)
                    await self._stream_frames(connection, free_inputs)
                else:
                    await self._stream_frames(connection, free_inputs, _HELD_RETRY_SECONDS)
        except ApiError as error:
            if error.error_id == api.DENIED:  # after it was given, so it is right to ask again
                raise ApiError(api.UNAUTHENTICATED) from None
            raise
        except asyncio.CancelledError:
            with suppress(aiohttp.ClientError, OSError):
                await _inject(connection, self._input_values(self._rest, free_inputs, share=0))
            raise

    async def _authenticate(self, connection: Connection) -> None:
        """Log in with the saved token, or else ask the user for a new one and save that."""
        if self._token and await self._is_token_accepted(connection):
            return
        state = await connection.request("APIState")
        if not state.get("active", True):
            raise ApiError(api.API_OFF)
        if self._status != api.advice_for(api.POP_UP_OPEN):
            self._report("asks whether to allow synface; click Allow in its window")
        reply = await connection.request("AuthenticationToken", timeout=None, **api.PLUGIN)
        self._token = str(reply["authenticationToken"])
        try:
            save_token(self._address[0], self._token)
        except (SynfaceError, OSError) as error:
            log.warning("VTube Studio will ask again next time: %s", error)
        if not await self._is_token_accepted(connection):
            raise ApiError(api.DENIED)

    async def _is_token_accepted(self, connection: Connection) -> bool:
        reply = await connection.request(
            "Authentication", **api.PLUGIN, authenticationToken=self._token
        )
        return bool(reply["authenticated"])

    async def _set_up_inputs(self, connection: Connection) -> Inputs:
        """Create synface's custom inputs, and return all of the rig's that the program now has."""
        refused: dict[str, str] = {}  # each name, with the reason
        for name in self._view.names:
            if not name.startswith(_CUSTOM_PREFIX):
                continue
            try:
                await connection.request(
                    "ParameterCreation",
                    parameterName=name,
                    min=0,
                    max=1,
                    defaultValue=0,
                    explanation="From the voice, by synface",
                )
            except ApiError as error:
                refused[name] = str(error)
        for reason in set(refused.values()):
            log.warning("going on without some finer inputs: VTube Studio %s", reason)
        reply = await connection.request("InputParameterList")
        return {
            entry["name"]: (float(entry.get("min", 0)), float(entry.get("max", 1)))
            for entry in (*reply["defaultParameters"], *reply.get("customParameters", ()))
            if entry["name"] in self._view.names and entry["name"] not in refused
        }

    async def _check_camera(self, connection: Connection) -> bool:
        """Ask whether the camera sees a face, and return whether the program answers that."""
        try:
            reply = await connection.request("FaceFound")
        except ApiError:
            return False
        self._camera_sees_face = bool(reply.get("found"))
        return True

    async def _find_free_inputs(self, connection: Connection, inputs: Inputs) -> Inputs:
        """Return the inputs that no other plug-in holds. One held input fails a whole request."""
        if await self._are_free(connection, inputs):
            return inputs
        return {
            name: limits
            for name, limits in inputs.items()
            if await self._are_free(connection, {name: limits})
        }

    async def _are_free(self, connection: Connection, inputs: Inputs) -> bool:
        try:
            if values := self._input_values(self._latest.take(), inputs):
                await _inject(connection, values)
                await connection.receive()
        except ApiError as error:
            if error.error_id != api.INPUT_HELD:
                raise
            self._report(str(error))
            return False
        return True

    async def _stream_frames(
        self, connection: Connection, inputs: Inputs, seconds: float | None = None
    ) -> None:
        """Send frames for `seconds`, or else for ever, without waiting for each reply."""
        if not inputs:
            await asyncio.sleep(_RETRY_SECONDS)
            return
        unanswered = 0
        start = camera_checked_at = time.monotonic()
        while seconds is None or time.monotonic() < start + seconds:
            await self._should_send.wait()
            self._should_send.clear()
            values = self._input_values(self._latest.take(), inputs)
            if values == self._last_values:  # as all through a silence
                continue
            self._last_values = values
            await _inject(connection, values)
            unanswered += 1
            is_check_due = time.monotonic() > camera_checked_at + _CAMERA_CHECK_SECONDS
            if self._watches_camera and is_check_due:
                await connection.send("FaceFound")
                unanswered += 1
                camera_checked_at = time.monotonic()
            while unanswered > _MAX_UNANSWERED:
                reply = await connection.receive()
                unanswered -= 1
                if "found" in reply:
                    self._camera_sees_face = bool(reply["found"])
        for _ in range(unanswered):
            await connection.receive()

    def _input_values(self, frame: Frame, inputs: Inputs, share: float = 1) -> list[dict[str, Any]]:
        """Return a frame's values for `_inject`. `share` is their weight against the camera's."""
        weights = self._view.weights(frame)
        smile_share = round(share * self._speech_share.at(time.monotonic()), 3)
        return [
            {
                "id": name,
                "value": round(self._scale(name, weights[name], low, high), 4),
                "weight": smile_share if name in _SMILE_INPUTS else share,
            }
            for name, (low, high) in inputs.items()
            if name in self._rig.weights or not self._camera_sees_face  # the mouth's always go
        ]

    def _scale(self, name: str, weight: float, low: float, high: float) -> float:
        """Convert a control's weight to the range of its input."""
        if name not in self._rig.signed:
            return low + weight * (high - low)
        return weight * pose.DEGREES if name.startswith("FaceAngle") else weight

    def _report(self, status: str, level: int = logging.WARNING) -> None:
        """Log a status, unless it is the same as the last."""
        if status != self._status:
            self._status = status
            log.log(level, "VTube Studio %s", status, extra=STATUS)


async def _inject(connection: Connection, values: list[dict[str, Any]]) -> None:
    await connection.send("InjectParameterData", mode="set", parameterValues=values)
