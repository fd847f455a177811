import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import synface
from tests.helpers import agreement, changes, hear


@given(
    st.lists(st.integers(0, 48_000), max_size=6),
    st.sampled_from([(1, -1), (0, 1, -0.9), (1, 1, -1, -1)]),
)
def test_channels_in_opposite_phase_are_heard_however_they_are_cut(recognizer, speech, cuts, gains):
    wired, stream = np.outer(speech[:48_000], gains), recognizer.stream()
    events = [
        e for part in np.split(wired, sorted(cuts)) for e in stream.push(part)
    ] + stream.flush()
    assert events == hear(recognizer, wired)
    assert agreement(changes(hear(recognizer, speech[:48_000])), changes(events)) > 0.9


def test_one_channel_of_a_file(command, clip, tmp_path):
    voice = soundfile.read(clip)[0]
    noise = np.random.default_rng(0).uniform(-0.9, 0.9, (len(voice), 3))
    soundfile.write(tmp_path / "four.wav", np.insert(noise, 2, voice, 1), 16_000, "FLOAT")
    assert command("export", tmp_path / "four.wav", "--channel", 3) == command("export", clip)


def test_int32_at_the_scale_of_int16_draws_one_warning(recognizer, speech):
    stream = recognizer.lips()
    with pytest.warns(UserWarning, match="32768") as caught:
        for block in np.array_split((speech * 32768).astype(np.int32), 300):
            stream.push(block)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_floats_at_the_scale_of_int16_are_heard_rightly(recognizer, speech, kind):
    pcm = (speech * 32767).astype(np.int16)
    stream = recognizer.stream()
    events = [e for block in np.array_split(pcm.astype(kind), 300) for e in stream.push(block)]
    events += stream.flush()
    assert events == hear(recognizer, pcm.astype(kind))
    assert agreement(changes(hear(recognizer, pcm)), changes(events)) > 0.99


def test_floats_on_no_known_scale_are_refused(recognizer, speech):
    with pytest.raises(synface.SynfaceError, match="far beyond"):
        recognizer.stream().push(speech * 2.0**31)


@pytest.mark.filterwarnings("error")
def test_quiet_or_glitching_samples_draw_none(recognizer, speech):
    glitched = speech.copy()
    glitched[::5000] = 1e9
    for samples in (glitched, (speech * 2**16).astype(np.int32) << 8, np.zeros(99_999, np.int32)):
        recognizer.stream().push(samples)
