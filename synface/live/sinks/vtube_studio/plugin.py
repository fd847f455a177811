"""Connects, gets permission, and keeps the mouth's inputs fed."""

import asyncio
import logging
import time
from contextlib import closing, suppress
from typing import Any

import aiohttp

from synface._support.addresses import parse_address, resolve, show_address
from synface._support.bundled import CONFIGS
from synface._support.loops import Background
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.live.pacing import LatestFrame
from synface.live.sinks.handover import SpeechShare
from synface.live.sinks.vtube_studio import api
from synface.live.sinks.vtube_studio.api import Connection, Refusal
from synface.live.sinks.vtube_studio.tokens import load_token, save_token

log = logging.getLogger("synface")
PORT = 8001
_CONNECTED = "is connected"
_RETRY = 1.0  # seconds
_KEEP_ALIVE = 0.3  # an input that is not sent for a second returns to the camera
_TRY_HELD_AGAIN = 10.0
_LOOK_FOR_CAMERA = 1.0
_MOST_UNANSWERED = 6  # requests; beyond that frames are dropped, so that a slow program has no lag
_OWN_INPUTS = "Synface"
_SMILES = ("MouthSmile", "VoiceFrequencyPlusMouthSmile")  # in silence they are the camera's
Ranges = dict[str, tuple[float, float]]


class VTubeStudio:
    def __init__(self, target: str, animator: Animator) -> None:
        self._address = resolve(*parse_address(target, PORT))[1]
        self._rig = load_rig(CONFIGS / "vtube-studio.yaml")
        self._view, self._is_alive = animator.view(self._rig), bool(animator.face)
        self._watches_camera = False
        self._has_camera = False  # then the eyes, the brows and the head are its own
        self._rest = animator.rest(0)
        self._latest, self._share = LatestFrame(self._rest), SpeechShare()
        self._token, self._said = load_token(self._address[0]), ""
        self._last_frame = 0.0
        self._fresh, self._background = asyncio.Event(), Background()
        self._background.start(self._run())

    def __str__(self) -> str:
        return f"looking for VTube Studio at {show_address(self._address)}"

    @property
    def is_connected(self) -> bool:
        return self._said in (_CONNECTED, str(Refusal(api.HELD)))

    @property
    def advice(self) -> str:
        return "" if self._said in ("", _CONNECTED) else f"VTube Studio {self._said}"

    def frame(self, frame: Frame) -> None:
        self._background.call(self._take, frame)

    def close(self) -> None:
        self._background.stop()

    def _take(self, frame: Frame) -> None:
        self._latest.put(frame)
        self._last_frame = time.monotonic()
        self._share.note(frame, self._last_frame)
        self._fresh.set()

    async def _run(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(api.PATIENCE)) as session:
            work = asyncio.create_task(self._stay_connected(session))
            while not self._background.stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._background.stopping.wait(), _KEEP_ALIVE)
                if time.monotonic() > self._last_frame + _KEEP_ALIVE:
                    self._fresh.set()
            work.cancel()
            await asyncio.wait([work], timeout=0.5)

    async def _stay_connected(self, session: aiohttp.ClientSession) -> None:
        while True:
            try:
                async with session.ws_connect(f"ws://{show_address(self._address)}") as socket:
                    with closing(Connection(socket)) as connection:
                        await self._drive(connection)
            except Refusal as refusal:
                self._say(str(refusal))
                if refusal.number == api.DENIED:  # to ask again would be to nag
                    return
            except (aiohttp.ClientError, OSError):
                self._say(
                    "is not answering; waiting for it. Start it, and in its settings (the cog) "
                    f'switch on "Start API (allow plugins)" with port {self._address[1]}'
                )
            except (ValueError, KeyError, TypeError, RecursionError):
                self._say("is not what answers at that port; compare the port in its settings")
            await asyncio.sleep(_RETRY)

    async def _drive(self, connection: Connection) -> None:
        await self._authenticate(connection)
        listed = free = await self._inputs(connection)
        self._watches_camera = self._is_alive and await self._find_camera(connection)
        try:
            while True:
                free = await self._free(connection, listed)
                if free == listed:
                    self._say(_CONNECTED, logging.INFO)
                await self._feed(connection, free, None if free == listed else _TRY_HELD_AGAIN)
        except Refusal as refusal:
            raise (
                Refusal(api.UNAUTHENTICATED) if refusal.number == api.DENIED else refusal
            ) from None
        except asyncio.CancelledError:
            with suppress(aiohttp.ClientError, OSError):
                await connection.tell(**self._injection(self._rest, free, weight=0))
            raise

    async def _authenticate(self, connection: Connection) -> None:
        async def is_accepted() -> bool:
            reply = await connection.ask(
                "Authentication", **api.PLUGIN, authenticationToken=self._token
            )
            return bool(reply["authenticated"])

        if self._token and await is_accepted():
            return
        if not (await connection.ask("APIState")).get("active", True):
            raise Refusal(api.API_OFF)
        if self._said != str(Refusal(api.POP_UP_OPEN)):
            self._say("asks whether to allow synface; click Allow in its window")
        reply = await connection.ask("AuthenticationToken", None, **api.PLUGIN)
        self._token = str(reply["authenticationToken"])
        try:
            save_token(self._address[0], self._token)
        except (SynfaceError, OSError) as error:
            log.warning("VTube Studio will ask again next time: %s", error)
        if not await is_accepted():
            raise Refusal(api.DENIED)

    async def _inputs(self, connection: Connection) -> Ranges:
        """Those of ours that the program has, once it has been offered the finer ones."""
        refusals, refused = set(), set()
        for name in self._view.names:
            try:
                if name.startswith(_OWN_INPUTS):
                    await connection.ask(
                        "ParameterCreation", parameterName=name, min=0, max=1, defaultValue=0,
                        explanation="From the voice, by synface",
                    )  # fmt: skip
            except Refusal as refusal:
                refusals.add(str(refusal))
                refused.add(name)
        for text in refusals:
            log.warning("going on without some finer inputs: VTube Studio %s", text)
        reply = await connection.ask("InputParameterList")
        return {
            entry["name"]: (float(entry.get("min", 0)), float(entry.get("max", 1)))
            for entry in (*reply["defaultParameters"], *reply.get("customParameters", ()))
            if entry["name"] in self._view.names and entry["name"] not in refused
        }

    async def _find_camera(self, connection: Connection) -> bool:
        """Returns whether the program can tell."""
        try:
            self._has_camera = bool((await connection.ask("FaceFound")).get("found"))
        except Refusal:
            return False
        return True

    async def _free(self, connection: Connection, listed: Ranges) -> Ranges:
        """One input that another plug-in holds would fail a whole request."""

        async def is_free(inputs: Ranges) -> bool:
            try:
                if (injection := self._injection(self._latest.take(), inputs))["parameterValues"]:
                    await connection.ask(**injection)
            except Refusal as refusal:
                if refusal.number != api.HELD:
                    raise
                self._say(str(refusal))
                return False
            return True

        if await is_free(listed):
            return listed
        return {name: limits for name, limits in listed.items() if await is_free({name: limits})}

    async def _feed(self, connection: Connection, inputs: Ranges, seconds: float | None) -> None:
        """Send frames without waiting for each answer, for `seconds` or for ever."""
        if not inputs:
            return await asyncio.sleep(_RETRY)
        unanswered, start, looked = 0, time.monotonic(), time.monotonic()
        while seconds is None or time.monotonic() < start + seconds:
            await self._fresh.wait()
            self._fresh.clear()
            await connection.tell(**self._injection(self._latest.take(), inputs))
            unanswered += 1
            if self._watches_camera and time.monotonic() > looked + _LOOK_FOR_CAMERA:
                await connection.tell("FaceFound")
                unanswered, looked = unanswered + 1, time.monotonic()
            while unanswered > _MOST_UNANSWERED:
                self._has_camera = bool((await connection.answer()).get("found", self._has_camera))
                unanswered -= 1
        for _ in range(unanswered):
            await connection.answer()

    def _injection(self, frame: Frame, inputs: Ranges, weight: float = 1) -> dict[str, Any]:
        weights, share = self._view.weights(frame), self._share.at(time.monotonic())
        values = [
            {
                "id": name,
                "value": round(self._value(name, weights[name], low, high), 4),
                "weight": round(weight * share, 3) if name in _SMILES else weight,
            }
            for name, (low, high) in inputs.items()
            if name in self._rig.weights or not self._has_camera
        ]
        return {"kind": "InjectParameterData", "mode": "set", "parameterValues": values}

    def _value(self, name: str, weight: float, low: float, high: float) -> float:
        if name not in self._rig.signed:
            return low + weight * (high - low)
        return weight * pose.DEGREES if name.startswith("FaceAngle") else weight

    def _say(self, news: str, level: int = logging.WARNING) -> None:
        if news != self._said:
            self._said = news
            log.log(level, "VTube Studio %s", news)
