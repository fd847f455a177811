"""The channels that describe a mouth, for any rig. Each runs from 0 to 1."""

import numpy as np

from synface.phones import VISEMES

# `tongue` is the tip: about 0.5 raised behind the upper teeth, 1 between the teeth.
POSE = ("jaw", "closure", "rounding", "spread", "lip_to_teeth", "tongue")
JAW, CLOSURE, ROUNDING, SPREAD, LIP_TO_TEETH, TONGUE = range(len(POSE))
CHANNELS = POSE + VISEMES
SIL, PP, FF, TH = (CHANNELS.index(viseme) for viseme in ("sil", "PP", "FF", "TH"))
COUNT = len(CHANNELS)
REST = np.eye(COUNT, dtype=np.float32)[SIL]
