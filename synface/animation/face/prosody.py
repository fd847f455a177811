"""Finds turns, phrases and accents in the voice, relative to the speaker's own recent range."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.denormals import DENORMAL_GUARD
from synface.animation.face.pitch import UNVOICED

# The speaker's range.
_MEMORY_FRAMES = 400  # of voiced sound: a few sentences
_STD_PER_MEAN_DEVIATION = 1.25  # as in a normal distribution
_MAX_Z_SCORE = 2.0  # so that a pitch in the wrong octave counts for little
# Floors on its standard deviations, so that a monotone does not pass for drama.
_MIN_PITCH_STD_SEMITONES = 1.5
_MIN_LEVEL_STD_DB = 3.0

_PHRASE_PAUSE_FRAMES = 16  # of silence end a phrase
_TURN_PAUSE_FRAMES = 70  # of silence end a turn in the conversation
_MIN_PHRASE_FRAMES = 50  # of speech; the end of a shorter phrase is not signalled

# In a voiced frame, the share of the way that each measure goes to its new value.
_SMOOTHING_RATE = 0.25  # of pitch and of loudness
_STRESS_RATE = 0.3
# In any other frame, the share of each that is kept.
_CONSONANT_DECAY = 0.99  # of pitch and of loudness: the intonation goes on through a consonant
_PAUSE_DECAY = 0.95
_STRESS_DECAY = 0.9

_PITCH_SHARE = 0.55  # of stress
_LOUDNESS_SHARE = 0.45
_ACCENT_STRESS = 0.55  # an accent is stress that rises through this
_MIN_ACCENT_GAP_FRAMES = 40  # since nobody nods at every syllable


class RunningStatistics(Struct):
    """The recent mean and standard deviation of one measure of the voice."""

    min_std: float
    mean: float = 0.0
    std: float = 0.0
    count: int = 0  # the frames in those, up to _MEMORY_FRAMES


class Prosody(Struct):
    """What one stream's voice is doing in the newest frame."""

    pitch_statistics: RunningStatistics
    level_statistics: RunningStatistics
    pitch: float = 0.0  # smoothed, in standard deviations above the speaker's mean
    loudness: float = 0.0  # likewise
    stress: float = 0.0  # a blend of the two, over about a syllable
    phrase_frames: int = 0  # of speech in this phrase
    pause_frames: int = _TURN_PAUSE_FRAMES  # of silence so far; 0 in speech
    frames_since_accent: int = 0
    is_speaking: bool = False  # it stays true through short pauses
    # Each of these is true for one frame.
    starts_turn: bool = False
    starts_phrase: bool = False
    ends_phrase: bool = False
    is_accent: bool = False


def make_prosody() -> Prosody:
    """Return the state for a speaker who has not spoken yet."""
    return Prosody(
        pitch_statistics=RunningStatistics(min_std=_MIN_PITCH_STD_SEMITONES),
        level_statistics=RunningStatistics(min_std=_MIN_LEVEL_STD_DB),
    )


@leaf
def step_prosody(voice: Prosody, is_speech: bool, level: float, pitch: float) -> None:
    """Advance by one frame.

    Args:
        voice: The stream's state.
        is_speech: Whether the frame's decided phone is not silence.
        level: In dBFS. Only voiced speech uses it.
        pitch: In semitones above 1 Hz, or `UNVOICED`.
    """
    voice.starts_phrase = is_speech and voice.pause_frames >= _PHRASE_PAUSE_FRAMES
    voice.starts_turn = is_speech and voice.pause_frames >= _TURN_PAUSE_FRAMES
    voice.pause_frames = 0 if is_speech else voice.pause_frames + 1
    if voice.starts_phrase:
        voice.phrase_frames = 0
    elif is_speech:
        voice.phrase_frames += 1
    voice.ends_phrase = (
        voice.pause_frames == _PHRASE_PAUSE_FRAMES and voice.phrase_frames >= _MIN_PHRASE_FRAMES
    )
    voice.is_speaking = voice.pause_frames < _PHRASE_PAUSE_FRAMES

    last_stress = voice.stress
    if is_speech and pitch != UNVOICED:
        voice.pitch += _SMOOTHING_RATE * (_z_score(voice.pitch_statistics, pitch) - voice.pitch)
        voice.loudness += _SMOOTHING_RATE * (
            _z_score(voice.level_statistics, level) - voice.loudness
        )
        voice.stress += _STRESS_RATE * (
            _PITCH_SHARE * voice.pitch + _LOUDNESS_SHARE * voice.loudness - voice.stress
        )
    else:
        decay = _CONSONANT_DECAY if voice.is_speaking else _PAUSE_DECAY
        voice.pitch = decay * voice.pitch + DENORMAL_GUARD
        voice.loudness = decay * voice.loudness + DENORMAL_GUARD
        voice.stress = _STRESS_DECAY * voice.stress + DENORMAL_GUARD

    has_risen = last_stress <= _ACCENT_STRESS < voice.stress
    voice.is_accent = has_risen and voice.frames_since_accent > _MIN_ACCENT_GAP_FRAMES
    voice.frames_since_accent = 0 if voice.is_accent else voice.frames_since_accent + 1


@leaf
def _z_score(stats: RunningStatistics, value: float) -> float:
    """Add a value to the statistics, and return its clipped distance above the mean, in stds."""
    stats.count = min(stats.count + 1, _MEMORY_FRAMES)
    stats.mean += (value - stats.mean) / stats.count
    stats.std += (_STD_PER_MEAN_DEVIATION * abs(value - stats.mean) - stats.std) / stats.count
    score = (value - stats.mean) / max(stats.std, stats.min_std)
    return min(max(score, -_MAX_Z_SCORE), _MAX_Z_SCORE)
