"""Tracks how loud the near speaker is, and describes each frame's level relative to that.

These relative levels are inputs of the speaker detector, and the detector in turn says which frames
to learn from. So a slammed door or a television does not change the speaker's level.
"""

from typing import NamedTuple

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct

LEVEL_INPUTS = 9  # the values that `describe_level` writes
SILENCE_DB = -100.0  # the level of digital silence
FAINTEST_SOUND_DB = -97.0  # a peak under this is digital silence
PEAK_FALL_DB = 0.1  # each frame, so that the peak bridges the gaps between syllables
FLOOR_RISE_DB = 0.02  # each frame, so that a sentence does not lift the noise floor far
FORGETTING_DB = 0.0002  # each frame, so that a speaker who has moved away is found in the end
GAIN_CHANGE_DB = 6.0  # by which the noise floor must fall to count as a change of gain
GAIN_FALL_DB = 0.05  # each frame, by which the speaker's level then follows it
RISE_RATE = 0.01  # the share of the way, in a frame of speech, to a louder voice,
FALL_RATE = 0.001  # and to a quieter one, which may be only an aside
ROOM_RATE = 0.001  # the same for the noise floor and the direct-to-reverberant ratio
SETTLED_FRAMES = 1000.0  # of speech; until then the level is a plain mean
RECALLED_FRAMES = 100.0  # what a level from an earlier run counts for
FADING_RATE = 1 / 6000  # each frame, of the count of frames towards that; trust fades in a minute
KNOWN_FRAMES = 20.0  # of speech, over which the relative levels fade in


class SpeakerLevel(Struct):
    """What is known of the near speaker. It outlasts gaps in the audio."""

    speech_db: float = 0.0  # the usual peak level of their speech, in dBFS
    floor_db: float = 0.0  # the noise floor while they spoke; it moves when the gain does
    drr_db: float = 0.0  # their direct-to-reverberant ratio, as the detector estimates it
    frames: float = 0.0  # of speech behind these three; 0 if nobody has spoken
    total_frames: float = 0.0  # the same, without the limit and the fading


class SavedLevel(NamedTuple):
    """A SpeakerLevel as it is kept from one run to the next."""

    speech_db: float
    floor_db: float
    drr_db: float


class Envelope(Struct):
    """The recent extremes of the level, whoever or whatever made the sound, in dBFS."""

    peak_db: float = SILENCE_DB
    speech_peak_db: float = SILENCE_DB  # of the speaker's speech alone, which a bang does not lift
    floor_db: float = 0.0


def recall(speaker: SpeakerLevel, saved: SavedLevel) -> None:
    """Start from a level that was measured earlier. New speech soon outweighs it."""
    speaker.speech_db, speaker.floor_db, speaker.drr_db = saved
    speaker.frames = RECALLED_FRAMES


def snapshot(speaker: SpeakerLevel) -> SavedLevel:
    """Return the speaker's level as it is now, for `recall` to start from."""
    return SavedLevel(speaker.speech_db, speaker.floor_db, speaker.drr_db)


def forget(speaker: SpeakerLevel) -> None:
    """Return to knowing nothing of the speaker."""
    speaker.speech_db = speaker.floor_db = speaker.drr_db = speaker.frames = 0.0


@leaf
def describe_level(speaker: SpeakerLevel, envelope: Envelope, level_db: float, out: Floats) -> None:
    """Advance the envelope by a frame, and write LEVEL_INPUTS values of about unit size."""
    # The zeros that a device gives while it starts are no sign that its gain was turned down.
    if envelope.peak_db < FAINTEST_SOUND_DB:
        envelope.floor_db = speaker.floor_db
    envelope.peak_db = max(level_db, envelope.peak_db - PEAK_FALL_DB)
    envelope.floor_db = min(level_db, envelope.floor_db + FLOOR_RISE_DB)
    known = min(speaker.frames / KNOWN_FRAMES, 1.0)
    out[0] = (level_db - envelope.peak_db) / 10
    out[1] = (level_db - envelope.floor_db) / 20
    out[2] = known * (level_db - speaker.speech_db) / 10
    out[3] = known * (envelope.peak_db - speaker.speech_db) / 5
    out[4] = known * (envelope.floor_db - speaker.floor_db) / 10
    out[5] = known * speaker.drr_db / 10
    out[6] = known
    out[7] = speaker.frames / SETTLED_FRAMES
    out[8] = (envelope.peak_db - envelope.floor_db) / 30


@leaf
def learn_level(
    speaker: SpeakerLevel, envelope: Envelope, level_db: float, probability: float, drr_db: float
) -> None:
    """Learn from a frame that is the near speaker's speech with this probability."""
    weight = max(2 * probability - 1, 0.0)
    faded = FADING_RATE * max(speaker.frames - RECALLED_FRAMES, 0.0)
    speaker.frames = min(speaker.frames + weight - faded, SETTLED_FRAMES)
    speaker.total_frames += weight
    mean_rate = 1 / max(speaker.frames, 1e-6)
    speech_level_db = level_db if weight > 0 else SILENCE_DB
    envelope.speech_peak_db = max(speech_level_db, envelope.speech_peak_db - PEAK_FALL_DB)
    rise = envelope.speech_peak_db - speaker.speech_db
    rate = max(mean_rate, RISE_RATE if rise > 0 else FALL_RATE)
    speaker.speech_db += weight * rate * rise - FORGETTING_DB
    share = weight * max(mean_rate, ROOM_RATE)
    speaker.floor_db += share * (envelope.floor_db - speaker.floor_db)
    speaker.drr_db += share * (drr_db - speaker.drr_db)
    # A noise floor well under the speaker's means that the gain was turned down, so follow that.
    if FAINTEST_SOUND_DB <= envelope.floor_db <= speaker.floor_db - GAIN_CHANGE_DB:
        speaker.speech_db -= GAIN_FALL_DB
        speaker.floor_db -= GAIN_FALL_DB
