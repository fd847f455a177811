"""Devices that PulseAudio cannot imitate, on a simulated PortAudio."""

import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from synface import SynfaceError
from synface.audio import devices
from synface.audio.capture import Capture
from tests.harness.processes import wait_for


def fussy_system(monkeypatch, names, takes=None):
    """PulseAudio takes any format, so a device that refuses some has to be simulated."""

    def stream(rate, _block, _index, channels, *_, **__):
        if (rate, channels) != takes:
            raise OSError("Invalid sample rate")
        return rate, channels

    listed = [
        {
            "index": n,
            "name": name,
            "hostapi": 0,
            "max_input_channels": 4,
            "default_samplerate": 44100.0,
        }
        for n, name in enumerate(names)
    ]
    default = SimpleNamespace(device={"input": 1})
    fake = SimpleNamespace(
        query_devices=lambda: listed, RawInputStream=stream, PortAudioError=OSError, default=default
    )
    monkeypatch.setitem(sys.modules, "sounddevice", fake)


@pytest.mark.parametrize("takes", [(44_100, 2), (44_100, 4), (48_000, 1), (16_000, 1)])
def test_a_device_is_opened_in_the_form_that_it_takes(monkeypatch, takes):
    fussy_system(monkeypatch, ["USB"], takes)
    assert devices.open_stream(devices.find_device("usb", "input"), "input", print) == takes


def test_choosing_a_device(monkeypatch):
    fussy_system(monkeypatch, ["USB Audio 2", "Webcam", "USB Audio"])
    assert [
        devices.find_device(text, "input")["index"] for text in (None, "cam", "usb audio", "2")
    ] == [1, 1, 2, 2]
    with pytest.raises(SynfaceError, match="several microphones"):
        devices.find_device("usb", "input")
    with pytest.raises(SynfaceError, match="cannot open the microphone 'Webcam'"):
        devices.open_stream(devices.find_device(None, "input"), "input", print)
    fussy_system(monkeypatch, [])
    with pytest.raises(SynfaceError, match="no microphone was found"):
        devices.find_device(None, "input")


class Stream:
    def __init__(self, rate, _block, index, channels, *_, callback):
        self.samplerate, self.index, self.channels = rate, index, channels
        self.start = self.abort = self.close = lambda: None


def windows(monkeypatch, *entries):
    """Each entry is a host API's number and a microphone's name."""
    systems = [{"name": name} for name in ("MME", "Windows DirectSound", "Windows WASAPI")]
    usual = {"max_input_channels": 4, "default_samplerate": 16_000.0}
    listed = [
        usual | {"index": n, "hostapi": s, "name": name} for n, (s, name) in enumerate(entries)
    ]
    fake = SimpleNamespace(
        query_devices=lambda: listed, query_hostapis=systems.__getitem__, RawInputStream=Stream,
        PortAudioError=OSError, default=SimpleNamespace(device={"input": 0}),
    )  # fmt: skip
    monkeypatch.setitem(sys.modules, "sounddevice", fake)


@pytest.mark.parametrize("name", ["yeti", "Microphone (Yeti Stereo Microph"])
def test_windows_gets_wasapi_and_keeps_it(monkeypatch, name):
    whole = "Microphone (Yeti Stereo Microphone)"
    windows(monkeypatch, (0, whole[:31]), (1, whole), (2, whole))
    (microphone := Capture(name)).open()
    assert microphone._stream.index == 2
    windows(monkeypatch, (0, whole[:31]), (1, whole), (2, "Webcam"))  # it is only half back
    with pytest.raises(SynfaceError):
        microphone.open()


def test_a_no_break_space_matches_a_plain_one(monkeypatch):
    windows(monkeypatch, (0, "Webcam"), (0, "Micro\xa0USB"))
    for typed in ("micro usb", "Micro\xa0USB"):
        (microphone := Capture(typed)).open()
        assert microphone.name == "Micro\xa0USB"


def test_one_input_of_an_interface(monkeypatch):
    windows(monkeypatch, (0, "Interface"))
    (microphone := Capture(None, 3)).open()
    microphone.receive(np.tile(np.float32([0, 0, 0.5, 0.25]), (160, 1)), 160, None, None)
    assert microphone._stream.channels == 4  # the others tell what is bleed
    assert (microphone.read(1).samples == [0.5, 0.25, 0, 0]).all()
    with pytest.raises(SynfaceError, match="no channel 5"):
        Capture(None, 5).open()


def test_a_read_from_a_dead_device_ends_however_short_its_timeout():
    reads = 20_000  # many, since a wait overruns its timeout only in a rare race
    results = []

    def read():
        results.extend(Capture(None).read(timeout=1e-9) for _ in range(reads))

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(120)
    assert results == [None] * reads


def test_a_backlog_in_several_blocks_is_counted_once(monkeypatch):
    now = [0.0]
    clock = SimpleNamespace(perf_counter=lambda: now[0], sleep=lambda _: None)
    monkeypatch.setattr("synface.audio.capture.time", clock)
    windows(monkeypatch, (0, "USB"))
    (microphone := Capture(None)).open()
    steady, backlog = [(0.02, 0.02)] * 50, [(2, 0.5), (0.06, 0.5), (0.06, 0.5), (0.06, 0.68)]
    for waited, seconds in steady + backlog + 2 * steady:
        now[0] += waited
        count = round(16_000 * seconds)
        microphone.receive(np.zeros((count, 2), np.float32), count, None, None)
        microphone.read(0)
    assert microphone.position == pytest.approx(now[0], abs=0.06)
    assert microphone.dropped == pytest.approx(2, abs=0.06)


def test_no_second_thread_enters_portaudio_under_a_hung_close(monkeypatch):
    windows(monkeypatch, (0, "USB"))
    devices.close_stream(SimpleNamespace(abort=(unstuck := threading.Event()).wait, close=int))
    try:
        with pytest.raises(SynfaceError, match="not answering"):
            devices.rescan()
        monkeypatch.setattr(devices, "_HUNG_AFTER_SECONDS", 0)
        devices.rescan()  # this PortAudio has no `_terminate` to call under the stuck thread
        assert devices.find_device(None, "input")["name"] == "USB"
    finally:
        unstuck.set()
    wait_for(lambda: not devices._closers[-1].is_alive(), "the close")
    assert devices.find_device(None, "input")["name"] == "USB"
