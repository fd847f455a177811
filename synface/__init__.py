"""Lips that follow speech, live.

The names here, `synface.telephony.Call`, the agent integrations and the command lines are the
public interface. Every other module may change.
"""

import importlib
from typing import TYPE_CHECKING

from synface.errors import SynfaceError, SynfaceWarning

if TYPE_CHECKING:
    from synface.animation.lips.frames import Frame, Segment, Update
    from synface.animation.lips.stream import LipStream
    from synface.live.run import run
    from synface.live.sink import Sink
    from synface.live.sinks.osc import OscSink
    from synface.live.sources.microphone import Microphone
    from synface.live.sources.recording import Recording
    from synface.pipeline.recognizer import Recognizer, animate
    from synface.recognition.events import Event
    from synface.recognition.stream import Stream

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
_MODULES = (  # which define the names above
    "pipeline.recognizer",
    "animation.lips.frames",
    "animation.lips.stream",
    "recognition.events",
    "recognition.stream",
    "live.run",
    "live.sinks.osc",
    "live.sources.microphone",
    "live.sources.recording",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a public name on first use.

        Importing numba takes longer than some hosts wait for `synface-rhubarb --version`.
        """
        for module in _MODULES if name in __all__ else ():
            if found := getattr(importlib.import_module(f"synface.{module}"), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module 'synface' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
