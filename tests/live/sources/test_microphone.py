"""`live` through a real PulseAudio virtual microphone."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from synface._support.bundled import DEMO
from tests.harness.processes import SYNFACE, Process, VirtualSound, wait_for
from tests.helpers import OscDump, agreement, changes, hear, run
from tests.scenes import podcast


@pytest.fixture
def sound():
    with VirtualSound() as server:
        yield server


def live(sound, target, *options):
    process = Process(
        *SYNFACE, "live", "--device", "PULS", "--osc", target, *options, env=sound.env
    )
    process.expect("only zeros")
    return process


def test_speech_reaches_oscdump_and_the_monitor(sound, recognizer, speech, tmp_path):
    record = "parec", "-d", "ear.monitor", "--rate=16000", "--channels=1", "--latency-msec=50"
    with (
        OscDump() as dump,
        live(sound, dump.target, "--speaker", "pulse") as process,
        Process(*record, "--file-format=wav", tmp_path / "ear.wav", env=sound.env) as ear,
    ):
        assert sound.speak(DEMO).wait() == 0
        time.sleep(0.5)
        assert process.stop(signal.SIGINT) == 0
        ear.stop()
        wanted, got = changes(hear(recognizer, speech)), dump.changes()
        assert [float(row[2]) for row in dump.rows()[-15:]] == [1] + [0] * 14
    assert max(agreement(wanted, got, shift) for shift in np.arange(0, got[-1][0] - 9, 0.01)) > 0.8
    assert got[-1][1] == "sil"
    assert all(word in process.text for word in ("level [##", "viseme", "dropped"))
    heard, matches = soundfile.read(tmp_path / "ear.wav")[0], []
    for start in range(8_000, 168_000, 4_000):
        piece = speech[start : start + 2_000]
        matches.append(correlate(heard, piece, "valid").max() / (piece @ piece + 1e-9))
    assert 0.8 < np.median(matches) < 1.2


def test_a_stall_is_dropped_and_counted_and_time_stays_true(sound, receiver):
    with live(sound, receiver.target) as process:
        process.popen.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        process.popen.send_signal(signal.SIGCONT)
        assert float(process.expect(r"fell behind: dropped ([\d.]+) s")[1]) > 1.2
        with sound.speak(DEMO):
            wait_for(lambda: len(receiver.changes()) > 12, "speech")
            assert process.stop(signal.SIGTERM) == 0
    lags = [m.arrival - m.values[0] for m in receiver.messages("/synface/frame")]
    assert abs(min(lags[-40:-1]) - min(lags[20:100])) < 0.3
    assert receiver.changes()[-1][1] == "sil"


def test_a_lost_device_brings_rest_and_is_reopened(sound, receiver):
    with live(sound, receiver.target) as process:
        with sound.speak(DEMO):
            wait_for(lambda: len(receiver.changes()) > 6, "speech")
            sound.stop()
        process.expect("lost the microphone")
        before = receiver.changes()
        assert before[-1][1] == "sil"
        sound.start()
        process.expect("is back")
        with sound.speak(DEMO):
            wait_for(lambda: len(receiver.changes()) > len(before) + 6, "speech again")
        assert process.stop() == 0
    assert receiver.changes()[len(before) + 5][0] > before[-1][0] + 3
    assert "Traceback" not in process.text


def test_devices_are_listed_and_a_wrong_name_is_explained(sound):
    env = os.environ | sound.env
    assert "pulse" in run("devices", env=env).stdout
    result = run("live", "--device", "plse", env=env)
    assert result.returncode == 1 and "did you mean 'pulse'" in result.stderr


def test_without_portaudio_only_devices_fail(clip):
    code = "import ctypes.util as u, runpy; u.find_library = lambda name: None\n"
    code += "runpy.run_module('synface', run_name='__main__')"

    def without(*arguments):
        return subprocess.run(
            [sys.executable, "-c", code, *arguments], capture_output=True, text=True
        )

    for name in ("live", "devices"):
        result = without(name)
        assert result.returncode == 1 and "libportaudio2" in result.stderr
        assert "Traceback" not in result.stderr
    assert without("export", clip).returncode == 0


def test_long_near_silence_draws_advice(sound, receiver, tmp_path):
    soundfile.write(
        hiss := tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 2e-4, 960_000), 16_000
    )
    with live(sound, receiver.target) as process, sound.speak(hiss):
        process.expect("nearly silent .* --channel")


def test_a_chosen_channel_ignores_the_other_channels_voice(sound, receiver, speech, tmp_path):
    audio, start = podcast(speech)
    turns = audio[: round(start * 16_000)], audio[round((start - 1) * 16_000) :]
    with live(sound, receiver.target, "--channel", 1):
        spoken = []
        for turn in turns:
            soundfile.write(path := tmp_path / "turn.wav", turn, 16_000)
            before = len(receiver.changes())
            assert sound.speak(path).wait() == 0
            time.sleep(0.5)
            spoken.append(len(receiver.changes()) - before)
    assert spoken[0] > 25 and spoken[1] <= 4
