"""Lips as the JSON messages that the WebSocket and the agent frameworks send."""

import json
from collections.abc import Sequence
from typing import Any

from synface.lips.frames import Frame
from synface.recognition.engine import Event

LipMessage = dict[str, Any]


def lips_message(frames: Sequence[Frame], events: Sequence[Event]) -> LipMessage:
    return {
        "type": "lips",
        "frames": [{"time": frame.time, "weights": frame.weights} for frame in frames],
        "events": [
            {"time": e.time, "phone": e.phone, "viseme": e.viseme, "confidence": e.confidence}
            for e in events
        ],
    }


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
    lists = {key: message[key] for key in ("frames", "rows", "events") if key in message}
    if len(json.dumps(message)) <= most or sum(map(len, lists.values())) < 2:
        return [message]
    first = message | {
        key: items[: (len(items) + (key != "events")) // 2] for key, items in lists.items()
    }
    second = message | {key: items[len(first[key]) :] for key, items in lists.items()}
    second.pop("controls", None)
    return split_message(first, most) + split_message(second, most)
