"""Lips as the JSON messages that the WebSocket and the agent frameworks send."""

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
_IDLE_SECONDS, _IDLE_FPS = 0.4, 25  # of each message


def lips_message(frames: Sequence[Frame], events: Sequence[Event]) -> LipMessage:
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


def narrowed(message: LipMessage, is_compact: bool, is_first: bool) -> LipMessage:
    """For a data channel. Compact, a frame is a row of its time and whole percents."""
    frames = message["frames"]
    if not is_compact:
        for frame in frames:
            frame["weights"] = {name: round(w, 3) for name, w in frame["weights"].items()}
        return message
    rows = [[round(f["time"], 4), *(round(100 * w) for w in f["weights"].values())] for f in frames]
    names = {"controls": list(frames[0]["weights"])} if is_first and frames else {}
    return message | names | {"frames": [], "rows": rows}


def split_message(message: LipMessage, most: int) -> list[LipMessage]:
    """Into as many as keep each within `most` bytes of JSON, as far as a frame allows."""
    lists = {key: message[key] for key in ("frames", "rows", "faces", "events") if key in message}
    if len(json.dumps(message)) <= most or sum(map(len, lists.values())) < 2:
        return [message]
    first = message | {
        key: items[: (len(items) + (key != "events")) // 2] for key, items in lists.items()
    }
    second = message | {key: items[len(first[key]) :] for key, items in lists.items()}
    second.pop("controls", None)
    return split_message(first, most) + split_message(second, most)
