"""Lips that follow speech, live.

The names here, `synface.telephony.Call` and the command line are the public interface. Every other
module may change.
"""

from synface.errors import SynfaceError
from synface.lips.stream import Frame, LipStream, Segment, Update
from synface.recognition.stream import Event, Stream
from synface.recognizer import Recognizer, animate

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
