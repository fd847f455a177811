"""Lips that follow speech, live.

The names here, `synface.telephony.Call` and the command line are the public interface. Every other
module may change.
"""

from synface.api.recognizer import Recognizer, animate
from synface.errors import SynfaceError
from synface.lips.frames import Frame, Segment, Update
from synface.lips.stream import LipStream
from synface.recognition.engine import Event
from synface.recognition.stream import Stream

__version__ = "0.1.0"
__all__ = [
    "Event",
    "Frame",
    "LipStream",
    "Recognizer",
    "Segment",
    "Stream",
    "SynfaceError",
    "Update",
    "animate",
]
