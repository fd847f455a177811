"""Lips as the JSON messages that the WebSocket and the agent frameworks send."""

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
