"""The fourth lip pass opens the jaw further when the voice is above its own recent level."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames

_OPEN_JAW = 0.35  # Only open sounds set the mean level, or every vowel would look like a shout.
_MEAN_FRAMES = 200  # of open sounds: a few sentences, so that a stressed word stands out
_SCALE_PER_DB = 0.02
_MIN_SCALE = 0.7  # so that a murmur is still readable
_MAX_SCALE = 1.25  # so that a shout does not gape


class Effort(Struct):
    """One stream's state in this pass."""

    mean_level: float = 0.0  # of recent open sounds, in dBFS
    count: int = 0  # the frames in that mean, up to _MEAN_FRAMES


@leaf
def scale_jaw(effort: Effort, frames: DecidedFrames, track: MouthTrack) -> None:
    """Scale the jaw in the track's `channels` by each frame's level, relative to the mean."""
    for t in range(frames.count):
        jaw = track.channels[t, pose.JAW]
        level = frames.levels[t]
        if not track.is_pause[t] and jaw > _OPEN_JAW:
            effort.count = min(effort.count + 1, _MEAN_FRAMES)
            effort.mean_level += (level - effort.mean_level) / effort.count
        scale = 1 + _SCALE_PER_DB * (level - effort.mean_level) if effort.count else 1.0
        scale = min(max(scale, _MIN_SCALE), _MAX_SCALE)
        track.channels[t, pose.JAW] = min(jaw * scale, 1.0)
