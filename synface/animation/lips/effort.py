"""The fourth pass: a raised voice opens the jaw further, against the speaker's own recent level."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames

_OPEN_JAW = 0.35  # Only open sounds set the level, or every vowel would look like a shout.
_LEVEL_FRAMES = 200  # of them: a few sentences, so that a stressed word stands out
_JAW_PER_DB = 0.02
_LEAST, _MOST = 0.7, 1.25  # so that a murmur is still readable, and a shout does not gape


class Effort(Struct):
    level: float = 0.0  # dBFS
    frames: int = 0  # that the level is a mean of


@leaf
def scale_jaw(effort: Effort, frames: DecidedFrames, track: MouthTrack) -> None:
    for t in range(frames.count):
        jaw, level = track.channels[t, pose.JAW], frames.levels[t]
        if not track.is_pause[t] and jaw > _OPEN_JAW:
            effort.frames = min(effort.frames + 1, _LEVEL_FRAMES)
            effort.level += (level - effort.level) / effort.frames
        scale = 1 + _JAW_PER_DB * (level - effort.level) if effort.frames else 1.0
        track.channels[t, pose.JAW] = min(jaw * min(max(scale, _LEAST), _MOST), 1.0)
