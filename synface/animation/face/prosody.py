"""What a listener hears beside the words: phrases and stresses, against the speaker's own range."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.pitch import UNVOICED

_MEMORY = 400  # voiced frames: a few sentences
_PAUSE, _LONG_PAUSE = 16, 70  # frames that end a phrase, and a turn
_SHORTEST_PHRASE = 50
_ACCENT, _BETWEEN_ACCENTS = 0.55, 40  # of stress; frames, since nobody nods at every syllable


class Range(Struct):
    least: float  # spread, so that a monotone does not pass for drama
    mean: float = 0.0
    spread: float = 0.0
    frames: int = 0


class Prosody(Struct):
    pitches: Range
    levels: Range
    height: float = 0.0  # of the pitch, in spreads over the speaker's mean
    loudness: float = 0.0  # the same
    stress: float = 0.0  # both, over about a syllable
    spoken: int = 0  # frames of this phrase
    paused: int = _LONG_PAUSE
    since_accent: int = 0
    is_speaking: bool = False  # through short pauses too
    # Each is true for one frame.
    starts_turn: bool = False
    starts_phrase: bool = False
    ends_phrase: bool = False
    is_accent: bool = False


def make_prosody() -> Prosody:
    return Prosody(pitches=Range(least=1.5), levels=Range(least=3.0))


@leaf
def follow_voice(voice: Prosody, is_speech: bool, level: float, pitch: float) -> None:
    voice.starts_phrase = is_speech and voice.paused >= _PAUSE
    voice.starts_turn = is_speech and voice.paused >= _LONG_PAUSE
    voice.paused = 0 if is_speech else voice.paused + 1
    voice.spoken = 0 if voice.starts_phrase else voice.spoken + is_speech
    voice.ends_phrase = voice.paused == _PAUSE and voice.spoken >= _SHORTEST_PHRASE
    voice.is_speaking = voice.paused < _PAUSE
    before = voice.stress
    if is_speech and pitch != UNVOICED:
        voice.height += 0.25 * (_place(voice.pitches, pitch) - voice.height)
        voice.loudness += 0.25 * (_place(voice.levels, level) - voice.loudness)
        voice.stress += 0.3 * (0.55 * voice.height + 0.45 * voice.loudness - voice.stress)
    else:  # the tune goes on through a consonant
        fade = 0.99 if voice.is_speaking else 0.95
        voice.height, voice.loudness = fade * voice.height + 1e-20, fade * voice.loudness + 1e-20
        voice.stress = 0.9 * voice.stress + 1e-20
    voice.is_accent = before <= _ACCENT < voice.stress and voice.since_accent > _BETWEEN_ACCENTS
    voice.since_accent = 0 if voice.is_accent else voice.since_accent + 1


@leaf
def _place(usual: Range, value: float) -> float:
    """Take a value in, and say where it lies. A wrong octave counts for little."""
    usual.frames = min(usual.frames + 1, _MEMORY)
    usual.mean += (value - usual.mean) / usual.frames
    usual.spread += (1.25 * abs(value - usual.mean) - usual.spread) / usual.frames
    return min(max((value - usual.mean) / max(usual.spread, usual.least), -2.0), 2.0)
