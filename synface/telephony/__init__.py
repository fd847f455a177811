"""Telephone calls. `Call` is the part to embed; `synface serve` is built on it."""

from synface.telephony.call import Call, CallUpdate

__all__ = ["Call", "CallUpdate"]
