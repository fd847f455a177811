"""Laughs and shouts. The network hears both as "aa"; their pulse and pitch tell them from a word.

The thresholds miss many, so that speech sets off next to none: see `bench.face`.
"""

import math

from synface._support.jit import leaf
from synface._support.structs import Struct

OTHER, BREATHY, OPEN = range(3)  # kinds of phone
KINDS = {"aa": OPEN, "sil": BREATHY, "kk": BREATHY, "E": BREATHY}  # by viseme
_SHRILL = 12 * math.log2(330)  # semitones over 1 Hz
_SHOUT_FRAMES, _SHOUT_SHARE = 30, 0.6  # of them, that are open and shrill
_DEPTH, _PULSES = 7.0, 3  # dB, and how many make a laugh
_QUICKEST, _SLOWEST, _MOST_OTHER = 9, 35, 4  # frames: between pulses, and of other phones
_RISE, _FALL = 0.12, 0.03  # shares of the way, in a frame


class Outbursts(Struct):
    laugh: float = 0.0  # these two are shown, from 0 to 1
    shout: float = 0.0
    shrill: float = 0.0  # share of recent frames
    other: float = 0.0  # recent frames that belong to words
    extreme: float = 0.0  # the level at the top of this pulse, or at the bottom after it
    is_high: bool = False
    pulses: int = 0
    since_pulse: int = _SLOWEST


@leaf
def follow_outbursts(heard: Outbursts, kind: int, level: float, pitch: float) -> None:
    heard.shrill += ((kind == OPEN and pitch > _SHRILL) - heard.shrill) / _SHOUT_FRAMES + 1e-20
    heard.other = min(heard.other + 1, 10.0) if kind == OTHER else max(heard.other - 0.1, 0.0)
    heard.since_pulse += 1
    if heard.other > _MOST_OTHER or heard.since_pulse > _SLOWEST:
        heard.pulses = 0
    if heard.is_high:
        heard.is_high = level > heard.extreme - _DEPTH
        heard.extreme = max(heard.extreme, level) if heard.is_high else level
    elif kind == OPEN and level > heard.extreme + _DEPTH:
        heard.pulses += heard.since_pulse > _QUICKEST
        heard.is_high, heard.extreme, heard.since_pulse = True, level, 0
    else:
        heard.extreme = min(heard.extreme, level)
    is_laugh = heard.pulses >= _PULSES
    heard.laugh = _eased(heard.laugh, is_laugh)
    heard.shout = _eased(heard.shout, heard.shrill > _SHOUT_SHARE and heard.laugh < 0.3)


@leaf
def _eased(shown: float, is_on: bool) -> float:
    return shown + _RISE * (1 - shown) if is_on else max(shown - _FALL * (shown + 0.1), 0.0)
