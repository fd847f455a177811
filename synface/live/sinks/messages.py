"""Builds the JSON messages that the WebSocket and the agent integrations send.

docs/agents.md describes their fields.
"""

import asyncio
import itertools
import json
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from synface.animation.lips.frames import Frame
from synface.live.session import Session
from synface.recognition.events import Event

LipMessage = dict[str, Any]
_IDLE_SECONDS = 0.4  # of motion in each idle message
_IDLE_FPS = 25
_LIST_KEYS = ("frames", "rows", "faces", "events")  # the fields that can be split


def lips_message(frames: Sequence[Frame], events: Sequence[Event]) -> LipMessage:
    """Return the `lips` message for these frames and events."""
    return {
        "type": "lips",
        "frames": [{"time": frame.time, "weights": frame.weights} for frame in frames],
        "events": [
            {"time": e.time, "phone": e.phone, "viseme": e.viseme, "confidence": e.confidence}
            for e in events
        ],
    }


async def idle_messages(
    session: Session,
    is_idle: Callable[[], bool],
    lock: AbstractContextManager[object] | None = None,
) -> AsyncIterator[LipMessage]:
    """Yield a session's living face in real time, for a receiver that schedules frames itself.

    Controls at 0 are left out. Nothing is yielded if the face is not alive.

    Args:
        session: One with immediate timing, which does not idle by itself.
        is_idle: Says whether no speech is being shown. Messages are skipped while some is.
        lock: Is held while the face advances, if another thread may use that face too.
    """
    if not session.face:
        return
    loop = asyncio.get_running_loop()
    count = round(_IDLE_SECONDS * _IDLE_FPS)
    due = loop.time()
    for first in itertools.count(0, count):
        due = max(due + _IDLE_SECONDS, loop.time())
        await asyncio.sleep(due - loop.time())
        if is_idle():
            with lock or nullcontext():
                times = [number / _IDLE_FPS for number in range(first, first + count)]
                frames = [session.idle_frame(time, _IDLE_FPS) for time in times]
            yield {"type": "idle", "faces": [_sparse_face(frame) for frame in frames]}


def _sparse_face(frame: Frame) -> dict[str, Any]:
    rounded = {name: round(weight, 3) for name, weight in frame.weights.items()}
    return {"time": frame.time, "weights": {name: w for name, w in rounded.items() if w}}


def shrink_message(message: LipMessage, is_compact: bool, is_first: bool) -> LipMessage:
    """Return a `lips` message made smaller for a data channel. The original may be changed.

    Args:
        message: From `lips_message`.
        is_compact: Whether each frame becomes a row of its time and whole percents. Otherwise the
            weights are only rounded.
        is_first: Whether it starts an utterance, and so must name the columns of the rows.
    """
    frames = message["frames"]
    if not is_compact:
        for frame in frames:
            frame["weights"] = {name: round(w, 3) for name, w in frame["weights"].items()}
        return message
    if is_first and frames:
        message["controls"] = list(frames[0]["weights"])
    message["frames"] = []
    message["rows"] = [_compact_row(frame) for frame in frames]
    return message


def _compact_row(frame: dict[str, Any]) -> list[float]:
    percents = [round(100 * weight) for weight in frame["weights"].values()]
    return [round(frame["time"], 4), *percents]


def split_message(message: LipMessage, max_bytes: int) -> list[LipMessage]:
    """Halve a message until each part fits in `max_bytes` of JSON, or holds only one item."""
    lists = {key: message[key] for key in _LIST_KEYS if key in message}
    item_count = sum(len(items) for items in lists.values())
    if len(json.dumps(message)) <= max_bytes or item_count < 2:
        return [message]
    first = dict(message)
    second = dict(message)
    second.pop("controls", None)
    for key, items in lists.items():
        # Events round down and frames round up, so that one of each is still split in two.
        middle = len(items) // 2 if key == "events" else (len(items) + 1) // 2
        first[key] = items[:middle]
        second[key] = items[middle:]
    return split_message(first, max_bytes) + split_message(second, max_bytes)
