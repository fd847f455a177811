"""Lets a live stream skip the phone network, the search and the lips while nobody speaks.

A stream falls asleep only once its gate is surely shut, and it wakes in the very frame in which
the gate may open. So the mouth is at rest in every frame that is skipped, and no event comes later
for it. On waking, the network catches up on the last frames, which were kept for that.
"""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct
from synface.recognition.features import FEATURES, copy_values
from synface.recognition.gate import SHUTTING_SHARE, GateSettings
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_MS

CATCH_UP_FRAMES = 24  # which must cover the search's look-ahead
_SETTLING_FRAMES = 50  # beyond the latency, in which the mouth comes to rest
# Any sound this far above the noise floor keeps a stream awake, so that the page can show that a
# voice is being ignored, and so that the network has heard a word's start when the gate opens.
_SOUND_DB = 15.0
_NEVER = 2**62


class Sleep(Struct):
    """One stream's state.

    Attributes:
        gate: The settings of its gate.
        skipped_features: A ring buffer with the features of the last frames that were skipped.
        frames_to_sleep: The quiet frames in a row after which it sleeps.
        quiet_frames: The quiet frames in a row so far.
        skipped_frames: The frames since it fell asleep.
        may_be_open: Whether the gate may have opened since it last slept.
    """

    gate: GateSettings
    skipped_features: Matrix[np.float32]
    frames_to_sleep: int
    quiet_frames: int = 0
    skipped_frames: int = 0
    may_be_open: bool = False


def make_sleep(gate: GateSettings, settings: DecoderSettings) -> Sleep:
    """Make the state for a new stream, which is awake. With a long look-ahead it stays so."""
    frames_to_sleep = _NEVER
    if settings.latency_ms and int(settings.look_ahead) <= CATCH_UP_FRAMES:
        frames_to_sleep = settings.latency_ms // FRAME_MS + _SETTLING_FRAMES
    features = np.zeros((CATCH_UP_FRAMES, FEATURES), np.float32)
    return Sleep(gate=gate, skipped_features=features, frames_to_sleep=frames_to_sleep)


@leaf
def frames_to_catch_up(sleep: Sleep) -> int:
    """Return how many skipped frames the network would take, if the stream woke now."""
    return min(sleep.skipped_frames, CATCH_UP_FRAMES)


@leaf
def admit_frame(
    sleep: Sleep, features: Floats, near_probability: float, above_floor_db: float, out: Floats
) -> int:
    """Advance by one frame, and write the network's input for it to the first rows of `out`.

    Returns:
        The number of rows: none while asleep, and more than one on waking, when the skipped frames
        come first.
    """
    opening = sleep.gate.opening
    sleep.may_be_open = sleep.may_be_open or near_probability >= opening
    is_near = sleep.may_be_open and near_probability >= SHUTTING_SHARE * opening
    sleep.quiet_frames = 0 if is_near or above_floor_db > _SOUND_DB else sleep.quiet_frames + 1
    skipped = sleep.skipped_features
    if sleep.quiet_frames > sleep.frames_to_sleep:
        copy_values(skipped[sleep.skipped_frames % CATCH_UP_FRAMES], features)
        sleep.skipped_frames += 1
        sleep.may_be_open = False
        return 0
    earlier = frames_to_catch_up(sleep)
    for row in range(earlier):
        copy_values(out[row], skipped[(sleep.skipped_frames - earlier + row) % CATCH_UP_FRAMES])
    copy_values(out[earlier], features)
    sleep.skipped_frames = 0
    return earlier + 1
