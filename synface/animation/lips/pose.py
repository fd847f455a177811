"""Names and indices of the channels that describe a mouth and the face around it, for any rig."""

import numpy as np

from synface.phones import VISEMES

# The mouth's channels run from 0 to 1. They are the six of the pose, then a weight for each viseme.
# `jaw` is the gap that the lips would have if `closure` did not shut them.
# `tongue` is the tip: about 0.5 raised behind the upper teeth, 1 between the teeth.
POSE = ("jaw", "closure", "rounding", "spread", "lip_to_teeth", "tongue")
CHANNELS = POSE + VISEMES
COUNT = len(CHANNELS)

# Indices into CHANNELS.
JAW, CLOSURE, ROUNDING, SPREAD, LIP_TO_TEETH, TONGUE = range(len(POSE))
SIL = CHANNELS.index("sil")  # the first viseme, so range(SIL, COUNT) covers them all
PP = CHANNELS.index("PP")  # p, b and m
FF = CHANNELS.index("FF")  # f and v
TH = CHANNELS.index("TH")

REST = np.eye(COUNT, dtype=np.float32)[SIL]  # the mouth at rest: `sil` is 1, and the others 0

# The face's channels are all 0 unless it is alive. The first four run from 0 to 1, and the angles
# from -1 to 1. Positive yaw is to the avatar's own left, pitch is up, and roll is towards its left
# shoulder. The gaze is relative to the head.
_ANGLES = ("gaze_yaw", "gaze_pitch", "head_yaw", "head_pitch", "head_roll")
FACE = ("blink", "brows", "laugh", "shout", *_ANGLES)
DEGREES = 30.0  # the angle that a value of 1 stands for

# Indices into FACE.
BLINK, BROWS, LAUGH, SHOUT, GAZE_YAW, GAZE_PITCH, HEAD_YAW, HEAD_PITCH, HEAD_ROLL = range(len(FACE))
