"""Sends requests to VTube Studio's API, and turns its errors into advice for the user."""

import asyncio
import json
from typing import Any

import aiohttp

PLUGIN: dict[str, Any] = {"pluginName": "synface", "pluginDeveloper": "the synface project"}
TIMEOUT_SECONDS = 5.0  # for a reply that needs no click
_MAX_UNREAD_REPLIES = 100

# VTube Studio's error ids.
API_OFF = 1
UNAUTHENTICATED = 8
DENIED = 50
POP_UP_OPEN = 51
_INPUT_NAME_TAKEN = 352
_PLUGIN_INPUT_LIMIT = 355
_TOTAL_INPUT_LIMIT = 356
_UNKNOWN_INPUT = 453
INPUT_HELD = 454  # by another plug-in

_SETTINGS = "VTube Studio's settings (the cog)"
_NO_ROOM = f"has no room for more inputs; remove a plug-in that you do not use, in {_SETTINGS}"
_ADVICE = {
    API_OFF: f'takes no plug-ins; in {_SETTINGS}, switch on "Start API (allow plugins)"',
    UNAUTHENTICATED: "has withdrawn synface's permission; click Allow when it asks again",
    DENIED: "did not allow synface; start synface again, and click Allow when it asks",
    POP_UP_OPEN: "has another pop-up open; close that, then click Allow for synface",
    _INPUT_NAME_TAKEN: (
        f"has an input of that name from another plug-in; remove that plug-in in {_SETTINGS}"
    ),
    _PLUGIN_INPUT_LIMIT: _NO_ROOM,
    _TOTAL_INPUT_LIMIT: _NO_ROOM,
    _UNKNOWN_INPUT: "has lost one of its inputs; asking for them again",
    INPUT_HELD: (
        f"lets another plug-in drive the mouth; close that one, or remove it in {_SETTINGS}"
    ),
}


def advice_for(error_id: int) -> str:
    """Return what an error means and what to click, to follow the words "VTube Studio"."""
    general = f"refused a request (error {error_id}); remove synface in {_SETTINGS}, and try again"
    return _ADVICE.get(error_id, general)


class ApiError(Exception):
    """VTube Studio has refused a request with this error id.

    The text is `advice_for` that id. The program's own text is left out, as it may quote a token.
    """

    def __init__(self, error_id: int) -> None:
        super().__init__(advice_for(error_id))
        self.error_id = error_id


class Connection:
    """Requests and replies on an open WebSocket. VTube Studio answers every request, in order."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket
        self._replies = asyncio.Queue[aiohttp.WSMessage](_MAX_UNREAD_REPLIES)
        self._reader = asyncio.create_task(self._read())

    def close(self) -> None:
        """Stop reading. The socket stays open."""
        self._reader.cancel()

    async def send(self, kind: str, **data: Any) -> None:
        """Send a request, without waiting for its reply. `kind` is its type, less "Request"."""
        request = {
            "apiName": "VTubeStudioPublicAPI",
            "apiVersion": "1.0",
            "requestID": kind,
            "messageType": f"{kind}Request",
            "data": data,
        }
        await self._socket.send_json(request)  # too few are unanswered for this ever to wait

    async def receive(self, timeout: float | None = TIMEOUT_SECONDS) -> dict[str, Any]:
        """Return the data of the next reply.

        Raises:
            ApiError: The request was refused.
            ConnectionError: The socket has closed.
            TimeoutError: No reply came within `timeout` seconds.
        """
        if self._replies.empty():
            message = await asyncio.wait_for(self._replies.get(), timeout)
        else:  # as for nearly every frame, which is then spared a task and a timer
            message = self._replies.get_nowait()
        if message.type != aiohttp.WSMsgType.TEXT:
            raise ConnectionError("closed")
        reply = json.loads(message.data)
        if reply["messageType"] == "APIError":
            raise ApiError(int(reply["data"]["errorID"]))
        return dict(reply.get("data") or {})

    async def request(
        self, kind: str, timeout: float | None = TIMEOUT_SECONDS, **data: Any
    ) -> dict[str, Any]:
        """Send a request and return its reply. All earlier replies must have been received."""
        await self.send(kind, **data)
        return await self.receive(timeout)

    async def _read(self) -> None:
        """Read the socket all the time, since aiohttp answers pings only while it is read."""
        while True:
            message = await self._socket.receive()
            await self._replies.put(message)
            if message.type != aiohttp.WSMsgType.TEXT:
                return
