"""All clients that have audio in one turn of the loop share each pass of the network."""

import asyncio

from synface._support.arrays import Floats
from synface.lips.frames import Update
from synface.lips.tracker import LipTracker, track_together
from synface.recognition.setup import Setup

_Push = tuple[LipTracker, Floats, asyncio.Future[Update]]


class Batcher:
    def __init__(self) -> None:
        self._waiting: dict[Setup, list[_Push]] = {}

    async def push(self, tracker: LipTracker, samples: Floats) -> Update:
        loop, setup = asyncio.get_running_loop(), tracker.engine.setup
        if setup not in self._waiting:
            loop.call_soon(self._recognise, setup)
        done: asyncio.Future[Update] = loop.create_future()
        self._waiting.setdefault(setup, []).append((tracker, samples, done))
        return await done

    def _recognise(self, setup: Setup) -> None:
        pushes = [push for push in self._waiting.pop(setup) if not push[2].cancelled()]
        try:
            updates = track_together([(tracker, samples) for tracker, samples, _ in pushes])
        except Exception as error:
            for *_, done in pushes:
                done.set_exception(error)
            return
        for (*_, done), update in zip(pushes, updates, strict=True):
            done.set_result(update)
