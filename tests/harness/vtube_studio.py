"""A strict stand-in for VTube Studio's plug-in API, written from its published rules."""

import asyncio
import json
import re
import secrets
import socket
import time
from typing import Any, NamedTuple, Self

from aiohttp import web

from synface._support.loops import Background

FACE = """FaceAngleX FaceAngleY FaceAngleZ EyeOpenLeft EyeOpenRight EyeLeftX EyeLeftY EyeRightX
EyeRightY Brows BrowLeftY BrowRightY""".split()
BUILT_IN = "MouthOpen MouthSmile VoiceA VoiceI VoiceU VoiceE VoiceO VoiceSilence".split() + FACE
Data = dict[str, Any]


class Injection(NamedTuple):
    arrival: float  # time.perf_counter()
    values: dict[str, float]
    weights: dict[str, float]


class _ApiError(Exception):
    pass


def _require(condition: object, number: int) -> None:
    if not condition:
        raise _ApiError(number)


class MockVTubeStudio:
    def __init__(self, port: int = 0) -> None:
        self.is_active = self.allows = True
        self.sees_a_face, self.connections = False, 0
        self.heartbeat: float | None = None  # seconds to a ping; in half that its pong must come
        self.delay = 0.0  # seconds before each answer
        self.inputs, self.held = set(BUILT_IN), set[str]()  # the latter by another plug-in
        self.tokens: dict[str, str] = {}  # to the plug-in's name
        self.pop_ups, self.errors, self.injections = 0, list[int](), list[Injection]()
        self._listener, self._background = socket.create_server(("127.0.0.1", port)), Background()
        self.port = self._listener.getsockname()[1]
        self.target = f"127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        self._background.start(self._serve())
        return self

    def __exit__(self, *_: object) -> None:
        self._background.stop()

    async def _serve(self) -> None:
        runner = web.ServerRunner(web.Server(self._converse), shutdown_timeout=0.05)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._background.stopping.wait()
        await runner.cleanup()

    async def _converse(self, request: web.BaseRequest) -> web.StreamResponse:
        plugin, session = web.WebSocketResponse(heartbeat=self.heartbeat), dict[str, str]()
        self.connections += 1
        await plugin.prepare(request)
        async for message in plugin:
            reply: Data = {"apiName": "VTubeStudioPublicAPI", "apiVersion": "1.0"}
            try:
                asked = json.loads(message.data)
                reply["requestID"] = asked.get("requestID") or secrets.token_hex(8)
                data = self._answer(asked, session)
                kind = asked["messageType"].replace("Request", "Response")
            except _ApiError as error:
                self.errors.append(error.args[0])
                kind, data = "APIError", {"errorID": error.args[0], "message": "refused"}
            await asyncio.sleep(self.delay)
            stamp = round(1000 * time.time())
            await plugin.send_json(reply | {"timestamp": stamp, "messageType": kind, "data": data})
        return plugin

    def _answer(self, asked: Data, session: dict[str, str]) -> Data:
        kind, data = asked.get("messageType"), asked.get("data") or {}
        _require(asked.get("apiName") == "VTubeStudioPublicAPI", 3)
        _require(asked.get("apiVersion") == "1.0", 4)
        _require(re.fullmatch(r"[ -~]{1,64}", asked.get("requestID", "x")), 5)
        _require(kind, 6)
        if kind == "APIStateRequest":
            known = session.get("token") in self.tokens
            return {"active": self.is_active, "currentSessionAuthenticated": known}
        _require(self.is_active, 1)
        if kind == "AuthenticationTokenRequest":
            _require(3 <= len(data.get("pluginName", "")) <= 32, 52)
            _require(3 <= len(data.get("pluginDeveloper", "")) <= 32, 53)
            self.pop_ups += 1
            _require(self.allows, 50)
            self.tokens[token := secrets.token_hex(32)] = data["pluginName"]
            return {"authenticationToken": token}
        if kind == "AuthenticationRequest":
            for number, key in enumerate(("authenticationToken", "pluginName", "pluginDeveloper")):
                _require(data.get(key), 100 + number)
            if is_known := self.tokens.get(data["authenticationToken"]) == data["pluginName"]:
                session["token"] = data["authenticationToken"]
            return {"authenticated": is_known}
        _require(session.get("token") in self.tokens, 8)
        if kind == "FaceFoundRequest":
            return {"found": self.sees_a_face}
        if kind == "InputParameterListRequest":
            listed = [
                {"name": n, "min": 0, "max": 1, "defaultValue": 0} for n in sorted(self.inputs)
            ]
            return {
                "defaultParameters": [entry for entry in listed if entry["name"] in BUILT_IN],
                "customParameters": [entry for entry in listed if entry["name"] not in BUILT_IN],
            }
        if kind == "ParameterCreationRequest":
            _require(re.fullmatch(r"[A-Za-z0-9]{4,32}", name := data.get("parameterName", "")), 350)
            _require(data["min"] <= data["defaultValue"] <= data["max"], 351)
            _require(name not in BUILT_IN, 354)
            self.inputs.add(name)
            return {"parameterName": name}
        _require(kind == "InjectParameterDataRequest", 7)
        return self._inject(data)

    def _inject(self, data: Data) -> Data:
        _require(entries := data.get("parameterValues", []), 450)
        _require(data.get("mode", "set") in ("set", "add"), 455)
        for entry in entries:
            _require(abs(entry["value"]) <= 1e6, 451)
            _require(0 <= entry.get("weight", 1) <= 1, 452)
            _require(entry["id"] in self.inputs, 453)
            _require(entry["id"] not in self.held, 454)
        values, weights = ({e["id"]: e.get(k, 1) for e in entries} for k in ("value", "weight"))
        self.injections.append(Injection(time.perf_counter(), values, weights))
        return {}
