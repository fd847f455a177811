"""Lips that follow speech, live.

The names here, `synface.telephony.Call`, the agent integrations and the command lines are the
public interface. Every other module may change.
"""

import importlib
from typing import TYPE_CHECKING

from synface.errors import SynfaceError, SynfaceWarning

if TYPE_CHECKING:
    from synface.api.recognizer import Recognizer, animate
    from synface.lips.frames import Frame, Segment, Update
    from synface.lips.stream import LipStream
    from synface.live.run import run
    from synface.live.sink import Sink
    from synface.recognition.engine import Event
    from synface.recognition.stream import Stream
    from synface.sinks.osc import OscSink
    from synface.sources.microphone import Microphone
    from synface.sources.recording import Recording

__version__ = "0.1.0"
__all__ = [
    "Event",
    "Frame",
    "LipStream",
    "Microphone",
    "OscSink",
    "Recognizer",
    "Recording",
    "Segment",
    "Sink",
    "Stream",
    "SynfaceError",
    "SynfaceWarning",
    "Update",
    "animate",
    "run",
]
_HOMES = (
    "api.recognizer", "lips.frames", "lips.stream", "recognition.engine", "recognition.stream",
    "live.run", "sinks.osc", "sources.microphone", "sources.recording",
)  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """numba loads on first use, since hosts give `synface-rhubarb --version` only a second."""
        for home in _HOMES if name in __all__ else ():
            if found := getattr(importlib.import_module(f"synface.{home}"), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module 'synface' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
