"""Lips for telephone calls: `Call` to embed in a program, and the protocols of `synface serve`."""

from synface.telephony.call import Call, CallUpdate

__all__ = ["Call", "CallUpdate"]
