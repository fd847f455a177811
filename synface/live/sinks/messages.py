"""Lips as the JSON messages that the WebSocket and the agent frameworks send."""

import asyncio
import itertools
import json
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.recognition.engine import Event
from synface.timebase import FRAME_RATE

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
    animator: Animator, advance: Callable[[int], list[float]], is_idle: Callable[[], bool]
) -> AsyncIterator[LipMessage]:
    """Yield a living face in real time, whenever `is_idle`. Controls at 0 are left out.

    `advance` moves the face on by so many 10 ms frames, and returns its channels.
    """
    rest, count = animator.rest(0), round(_IDLE_SECONDS * _IDLE_FPS)
    due = (loop := asyncio.get_running_loop()).time()
    for first in itertools.count(0, count):
        due, faces = max(due + _IDLE_SECONDS, loop.time()), []
        await asyncio.sleep(due - loop.time())
        if not is_idle():
            continue
        for number in range(first, first + count):
            weights = animator.with_face(rest, advance(FRAME_RATE // _IDLE_FPS)).weights
            moved = {name: shown for name, w in weights.items() if (shown := round(w, 3))}
            faces.append({"time": number / _IDLE_FPS, "weights": moved})
        yield {"type": "idle", "faces": faces}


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
