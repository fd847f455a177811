"""Small scenes from the bundled clip and eSpeak NG, for tests of whose voice moves the mouth."""

from functools import cache

import numpy as np

from bench.hard_sounds import espeak, sox
from synface.evaluation.conditions import in_room

RATE = 16_000


def at_level(audio, level_db):
    return (audio * 10 ** (level_db / 20) / audio.std()).astype(np.float32)


def room_tone(length, seed=0, level_db=-70):
    return at_level(np.random.default_rng(seed).standard_normal(length), level_db)


def from_afar(audio, drr_db=-6):
    """In a room that rings for half a second."""
    seconds = np.arange(RATE // 2) / RATE
    response = 0.03 * np.random.default_rng(1).standard_normal(len(seconds)) * 10 ** (-6 * seconds)
    response[0] = 1
    return in_room(audio, response.astype(np.float32), drr_db)


@cache
def _other_voice():
    return np.tile(espeak("en-gb+f3"), 2)


def television(level_db=-46):
    """About six seconds of another voice, from a loudspeaker across the room."""
    return at_level(from_afar(sox(_other_voice(), "highpass", 200, "lowpass", 5000)), level_db)


def one_after_another(*sounds):
    """With a second between them, over room tone. Also returns when the last starts, in seconds."""
    parts = [part for sound in sounds for part in (np.zeros(RATE, np.float32), sound)]
    audio = np.concatenate(parts, dtype=np.float32)
    return audio + room_tone(len(audio)), (len(audio) - len(sounds[-1])) / RATE


def then_television(speech):
    """The speaker at -26 dBFS, and then a television 20 dB down."""
    return one_after_another(at_level(speech, -26), television())


def podcast(speech, bleed_db=-15):
    """A host's turn and then a guest's, dry in both channels. Also returns the guest's start."""
    host, guest = at_level(speech[: 5 * RATE], -26), at_level(speech[5 * RATE :], -26)
    bleed = 10 ** (bleed_db / 20)
    first, start = one_after_another(host, bleed * np.roll(guest, 50))
    second, _ = one_after_another(bleed * np.roll(host, 50), guest)
    return np.stack([first, second], 1), start
