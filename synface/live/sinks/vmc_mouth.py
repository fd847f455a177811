"""Mixes the mouth shapes of a face tracker's VMC stream with synface's own."""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from pythonosc.osc_message import OscMessage, ParseError

from synface.live.sinks.osc_packets import FLOAT_BYTES, FloatMessages, encode_strings
from synface.live.sinks.vmc_avatar import BLEND_ADDRESS, BLEND_HEADER

_MAX_TRACKER_SHAPES = 200  # mouth shapes that are remembered beyond the rig's own
_MAX_VALUE = 1e6  # keeps a mixed value within float32
_ADDRESS = encode_strings(BLEND_ADDRESS)
_read_float = struct.Struct(">f").unpack

_VRM_0_VOWELS = {"aa": "a", "ih": "i", "ou": "u", "ee": "e", "oh": "o"}  # by their names in VRM 1
# The shapes with which a tracker shows speech, in any rig. They fade out while synface speaks, even
# if its own rig has no such shape.
_SPEECH_SHAPES = re.compile(
    r"[aiueo]|aa|ih|ou|ee|oh|sil|ch|dd|ff|kk|nn|pp|rr|ss|th|jawopen|jawforward|tongueout"
    r"|mouth(close|funnel|pucker|roll|shrug|press|stretch|lowerdown|upperup)\w{0,6}"
)


class MixedMouth:
    """Holds a tracker's latest mouth shapes, and mixes them with the weights of a frame.

    Args:
        names: Those of the rig's mouth controls in VMC, in order.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._max_shapes = len(names) + _MAX_TRACKER_SHAPES
        self._weight_indices = {_canonical(name): index for index, name in enumerate(names)}
        self._tracker_values: dict[str, float] = {}  # by canonical name
        # Every shape to send has its message without the float here, with its canonical name. The
        # rig and the tracker may spell one shape in two ways, and then both are sent.
        self._shapes = {BLEND_HEADER + encode_strings(name): _canonical(name) for name in names}
        self._messages = FloatMessages(list(self._shapes))

    def take(self, message: bytes) -> bool:
        """Store the value in a tracker's message if it is a mouth shape's, and say if it is."""
        if shape := self._shapes.get(message[:-FLOAT_BYTES]):
            (value,) = _read_float(message[-FLOAT_BYTES:])
            self._store(shape, value)
            return True
        return message.startswith(_ADDRESS) and self._take_unusual(message)

    def mix(self, weights: Sequence[float], share: float) -> bytes:
        """Return the mouth's messages, as they stand in a bundle.

        Args:
            weights: A frame's, in order.
            share: How much of the mouth is theirs, from 0 to 1. The remainder is the tracker's.
        """
        indices = self._weight_indices
        values = []
        for shape in self._shapes.values():
            own = weights[indices[shape]] if shape in indices else 0.0
            values.append(share * own + (1 - share) * self._tracker_values.get(shape, 0.0))
        return self._messages.packed(values)

    def _take_unusual(self, message: bytes) -> bool:
        """Do as `take`, for a shape that is not known, or a value that is not a float."""
        spelling, _, remainder = message[len(BLEND_HEADER) :].partition(b"\0")
        shape = _canonical(name := spelling.decode(errors="replace"))
        is_mouth = shape in self._weight_indices or _is_speech_shape(name)
        if not is_mouth or len(remainder) < FLOAT_BYTES or (value := _number_in(message)) is None:
            return False
        start = BLEND_HEADER + encode_strings(name)
        if start not in self._shapes:
            if len(self._shapes) >= self._max_shapes:
                return False
            self._shapes[start] = shape
            self._messages = FloatMessages(list(self._shapes))
        self._store(shape, value)
        return True

    def _store(self, shape: str, value: float) -> None:
        if not -_MAX_VALUE <= value <= _MAX_VALUE:
            value = 0.0 if math.isnan(value) else math.copysign(_MAX_VALUE, value)
        self._tracker_values[shape] = value


@lru_cache(1024)
def _canonical(name: str) -> str:
    """Return one name for all spellings of a shape: in any case, and for VRM 0 or VRM 1."""
    return _VRM_0_VOWELS.get(name.lower(), name.lower())


@lru_cache(1024)
def _is_speech_shape(name: str) -> bool:
    return bool(_SPEECH_SHAPES.fullmatch(name.lower()))


def _number_in(message: bytes) -> float | None:
    """Return the value in a blend shape's message, of any numeric type, or else None."""
    if message.startswith(BLEND_HEADER):
        return float(_read_float(message[-FLOAT_BYTES:])[0])
    with suppress(ParseError, ValueError, TypeError, IndexError):
        return float(OscMessage(message).params[1])
    return None
