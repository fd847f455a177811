"""VTube Studio's requests and refusals."""

import asyncio
import json
from typing import Any

import aiohttp

PLUGIN: dict[str, Any] = {"pluginName": "synface", "pluginDeveloper": "the synface project"}
API_OFF, UNAUTHENTICATED, DENIED, POP_UP_OPEN, UNKNOWN_INPUT, HELD = 1, 8, 50, 51, 453, 454
PATIENCE = 5.0  # seconds for an answer that needs no click
_MOST_UNREAD = 100
_SETTINGS = "VTube Studio's settings (the cog)"
_ADVICE = {
    API_OFF: f'takes no plug-ins; in {_SETTINGS}, switch on "Start API (allow plugins)"',
    UNAUTHENTICATED: "has withdrawn synface's permission; click Allow when it asks again",
    DENIED: "did not allow synface; start synface again, and click Allow when it asks",
    POP_UP_OPEN: "has another pop-up open; close that, then click Allow for synface",
    352: f"has an input of that name from another plug-in; remove that plug-in in {_SETTINGS}",
    355: f"has no room for more inputs; remove a plug-in that you do not use, in {_SETTINGS}",
    356: f"has no room for more inputs; remove a plug-in that you do not use, in {_SETTINGS}",
    UNKNOWN_INPUT: "has lost one of its inputs; asking for them again",
    HELD: f"lets another plug-in drive the mouth; close that one, or remove it in {_SETTINGS}",
}


class Refusal(Exception):
    """Its text says what to click. The program's own words are left out: they may quote a token."""

    def __init__(self, number: int) -> None:
        other = f"refused a request (error {number}); remove synface in {_SETTINGS}, and try again"
        super().__init__(_ADVICE.get(number, other))
        self.number = number


class Connection:
    """The program answers every request, in order."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        self._socket, self._answers = socket, asyncio.Queue[aiohttp.WSMessage](_MOST_UNREAD)
        self._reader = asyncio.create_task(self._read())

    def close(self) -> None:
        self._reader.cancel()

    async def _read(self) -> None:
        """All the time, since only reading answers a ping."""
        while True:
            await self._answers.put(message := await self._socket.receive())
            if message.type != aiohttp.WSMsgType.TEXT:
                return

    async def tell(self, kind: str, **data: Any) -> None:
        envelope = {"apiName": "VTubeStudioPublicAPI", "apiVersion": "1.0", "requestID": kind}
        async with asyncio.timeout(PATIENCE):
            await self._socket.send_json(
                {**envelope, "messageType": f"{kind}Request", "data": data}
            )

    async def answer(self, patience: float | None = PATIENCE) -> dict[str, Any]:
        message = await asyncio.wait_for(self._answers.get(), patience)
        if message.type != aiohttp.WSMsgType.TEXT:
            raise ConnectionError("closed")
        reply = json.loads(message.data)
        if reply["messageType"] == "APIError":
            raise Refusal(int(reply["data"]["errorID"]))
        return dict(reply.get("data") or {})

    async def ask(
        self, kind: str, patience: float | None = PATIENCE, **data: Any
    ) -> dict[str, Any]:
        await self.tell(kind, **data)
        return await self.answer(patience)
