"""A client's audio and commands, in order, waiting to be recognised."""

import asyncio
import json
from collections import deque
from typing import Literal, NamedTuple

from synface._support import schema
from synface.errors import SynfaceError

_MOST_BYTES, _MOST_COMMANDS = 8 << 20, 1000  # beyond these the client is made to wait
_LONGEST_COMMAND = 4096


class Command(NamedTuple):
    kind: Literal["flush", "reset"]
    dropped: int = 0  # samples before it, that a reset took out
    is_cut: bool = False  # by this reset or a later one: no lips are wanted from before it


class Inbox:
    """It is read ahead of recognition, so that a reset overtakes the audio before it."""

    def __init__(self, sample_bytes: int) -> None:
        self._sample_bytes, self._bytes = sample_bytes, 0
        self._waiting: deque[bytearray | Command] = deque()
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()

    @property
    def is_reset(self) -> bool:
        """Whether whatever was taken last is no longer wanted."""
        first = self._waiting[0] if self._waiting else None
        return isinstance(first, Command) and first.is_cut

    async def put(self, message: bytes | str) -> None:
        if isinstance(message, str):
            self._put_command(_parse(message))
        elif self._waiting and isinstance(last := self._waiting[-1], bytearray):
            last += message
        else:
            self._waiting.append(bytearray(message))
        self._bytes += len(message) if isinstance(message, bytes) else 0
        self._filled.set()
        while self._bytes > _MOST_BYTES or len(self._waiting) > _MOST_COMMANDS:
            self._emptied.clear()
            await self._emptied.wait()

    async def take(self, most: int) -> bytes | Command:
        """A command, or from 1 to `most` whole samples."""
        self._emptied.set()
        while True:
            first = self._waiting[0] if self._waiting else bytearray()
            if isinstance(first, Command):
                self._waiting.popleft()
                return first
            if size := min(len(first) // self._sample_bytes, most) * self._sample_bytes:
                taken, self._bytes = bytes(first[:size]), self._bytes - size
                del first[:size]
                return taken
            if len(self._waiting) > 1:  # part of a sample must not shift the next utterance
                self._bytes -= len(self._waiting.popleft())
            else:
                self._filled.clear()
                await self._filled.wait()

    def _put_command(self, command: Command) -> None:
        self._waiting.append(command)
        if command.kind == "reset":  # each command is still answered, in turn, so clients can count
            waiting, dropped = self._waiting, 0
            self._waiting, self._bytes = deque(), 0
            for entry in waiting:
                if isinstance(entry, Command):
                    self._waiting.append(Command(entry.kind, entry.dropped + dropped, True))
                dropped = 0 if isinstance(entry, Command) else len(entry) // self._sample_bytes


def _parse(text: str) -> Command:
    try:
        kind = json.loads(text)["type"] if len(text) <= _LONGEST_COMMAND else None
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = None
    if not isinstance(kind, str):
        raise SynfaceError(
            'a text message must be JSON like {"type": "flush"}; send audio as binary messages'
        )
    return Command(schema.convert(Literal["flush", "reset"], kind[:64], "message type"))
