"""The channels that describe a mouth, from 0 to 1, and the face around it, for any rig."""

import numpy as np

from synface.phones import VISEMES

# `tongue` is the tip: about 0.5 raised behind the upper teeth, 1 between the teeth.
POSE = ("jaw", "closure", "rounding", "spread", "lip_to_teeth", "tongue")
JAW, CLOSURE, ROUNDING, SPREAD, LIP_TO_TEETH, TONGUE = range(len(POSE))
CHANNELS = POSE + VISEMES
SIL, PP, FF, TH = (CHANNELS.index(viseme) for viseme in ("sil", "PP", "FF", "TH"))
COUNT = len(CHANNELS)
REST = np.eye(COUNT, dtype=np.float32)[SIL]

# All 0 unless the face is alive. A turn runs from -1 to 1, which is DEGREES: to the avatar's own
# left, up, and towards its left shoulder. The gaze is within the head.
_TURNS = ("gaze_yaw", "gaze_pitch", "head_yaw", "head_pitch", "head_roll")
FACE = ("blink", "brows", "laugh", "shout", *_TURNS)
BLINK, BROWS, LAUGH, SHOUT, GAZE_YAW, GAZE_PITCH, HEAD_YAW, HEAD_PITCH, HEAD_ROLL = range(len(FACE))
DEGREES = 30.0
