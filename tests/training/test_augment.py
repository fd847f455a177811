import numpy as np
import pytest

from synface.training.augment import channel, processing, reverb, voices, vowels, wordless
from synface.training.augment.mixing import Mix, render_one
from synface.training.augment.take import Take


@pytest.mark.parametrize("seed", range(4))
def test_augmentation_keeps_the_labels_in_place(speech, seed):
    rng, audio = np.random.default_rng(seed), speech[8_000:40_000].copy()
    late_room = np.append(
        np.zeros(500), np.exp(-np.arange(999) / 50) * rng.uniform(-1, 1, 999)
    ).astype(np.float32)
    for changed in (
        render_one(
            Mix(audio, reverb.mild_room([late_room], rng), None, channel.equaliser_response(rng))
        ),
        channel.telephone(audio, 0.05, rng),
        channel.equalise(audio, rng),
        processing.suppress_noise(audio, rng),
        processing.encode_and_decode(audio, rng),
    ):
        loudness = [np.sqrt(x.reshape(-1, 80).std(axis=1)) for x in (audio, changed)]
        match = [np.corrcoef(loudness[0], np.roll(loudness[1], -lag))[0, 1] for lag in range(-6, 7)]
        assert abs(np.argmax(match) - 6) <= 1


def test_stretching_holds_a_vowel_with_its_label(speech):
    states = np.zeros(400, np.int16)
    states[116:124] = 4
    take = Take.from_synthetic(speech[:64_000].copy(), states)
    audio, labels, _ = vowels.stretch(take, [1], np.random.default_rng(0))
    assert len(audio) == 160 * len(labels) and (labels == 4).sum() == len(labels) - 392 > 30
    assert audio.reshape(-1, 160)[labels == 4].std(axis=1).min() > 0.005


@pytest.mark.parametrize(
    "change", [voices.revoice, voices.shift, voices.whisper, voices.change_tempo]
)
@pytest.mark.parametrize("seed", range(3))
def test_another_voice_keeps_each_frame_with_its_origin(speech, change, seed):
    take = Take(speech[:160_000].copy(), np.zeros(1000, np.int16), np.arange(1000))
    changed = change(take, 500, np.random.default_rng(seed))
    assert len(changed.audio) == 160 * len(changed.states) == 80_000
    old, new = (np.sqrt(x.audio.reshape(-1, 160).std(axis=1)) for x in (take, changed))
    match = [np.corrcoef(old[changed.origins], np.roll(new, lag))[0, 1] for lag in range(-6, 7)]
    assert abs(np.argmax(match) - 6) <= 1 and max(match) > 0.6


def test_new_voices_span_low_to_very_high(speech):
    take, pitches = Take.from_synthetic(speech[:48_000].copy(), np.zeros(300, np.int16)), []
    for seed in range(40):
        loudest = voices.revoice(take, 250, np.random.default_rng(seed)).audio.reshape(-1, 800)
        piece = loudest[loudest.std(axis=1).argmax()]
        likeness = np.correlate(piece, piece, "full")[799 + 20 : 799 + 260]
        pitches.append(16_000 / (20 + likeness.argmax()))
    assert min(pitches) < 110 and max(pitches) > 500


def loudness(audio):
    return 10 * np.log10(audio.reshape(-1, 160).var(axis=1) + 1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_a_voice_without_words_is_open_while_it_sounds(speech, seed):
    rng, vowel = np.random.default_rng(seed), speech[18_560:19_840].copy()
    for audio, is_open in (
        wordless.synthesise(vowel if seed % 2 else None, rng),
        wordless.chuckle([vowel] * 5, rng),
        wordless.replay(np.pad(np.tile(vowel, 6), 1600), True, rng),
    ):
        assert np.isfinite(audio).all() and len(audio) == 160 * len(is_open)
        levels = loudness(audio) - loudness(audio).max()
        assert is_open[levels > -10].mean() > 0.8
        assert (levels[is_open] < -45).sum() <= 0.1 * is_open.sum()


@pytest.mark.parametrize("seed", range(6))
def test_a_measured_room_starts_at_its_direct_sound(seed):
    rng = np.random.default_rng(seed)
    tail = 0.1 * np.exp(-np.arange(4000) / 900) * rng.uniform(-1, 1, 4000)
    room = np.concatenate([np.zeros(700), [1], tail], dtype=np.float32)
    response = reverb.measured_room([room], rng)
    direct, rest = (np.linalg.norm(part) for part in np.split(response, [40]))
    assert np.abs(response).argmax() < 5 and -7 <= 20 * np.log10(direct / rest) <= 16
