"""`synface.run`, as a program uses it."""

import sys
import threading

import pytest
import soundfile

import synface
from synface._support.bundled import DEMO
from tests.harness.processes import Process, VirtualSound, wait_for
from tests.helpers import OscDump, changes, hear


class Mine:
    def __init__(self):
        self.frames, self.closed = [], 0

    def frame(self, frame):
        self.frames.append(frame)

    def close(self):
        self.closed += 1


def test_a_recording_reaches_osc_and_a_sink_of_ones_own(recognizer, clip):
    (broken := Mine()).frame = broken.close = lambda *_: 1 / 0
    with OscDump() as dump:
        sinks = [broken, synface.OscSink(dump.target), mine := Mine()]
        synface.run(synface.Recording(clip), sinks, fps=5, recognizer=recognizer)
        samples = soundfile.read(clip)[0]
        assert dump.changes() == changes(hear(recognizer, samples))
    wanted = synface.animate(samples, 16_000, fps=5)
    assert len(mine.frames) > 5 and all(frame in wanted for frame in mine.frames[:-1])
    assert mine.frames[-1].weights["sil"] == 1 and mine.closed == 1


def test_another_thread_stops_it_at_rest_and_no_thread_is_left(recognizer):
    stop, mine, before = threading.Event(), Mine(), threading.enumerate()
    arguments = synface.Recording(DEMO, loop=True), [mine]
    options = {"rig": "vmc", "recognizer": recognizer, "stop": stop}
    (thread := threading.Thread(target=synface.run, args=arguments, kwargs=options)).start()
    wait_for(lambda: any(frame.weights["A"] > 0.3 for frame in mine.frames), "speech")
    stop.set()
    thread.join(60)
    assert not any(mine.frames[-1].weights.values()) and mine.closed == 1
    assert set(threading.enumerate()) <= set(before)


def test_ctrl_c_ends_at_rest_too(recognizer):
    class Interrupting(Mine):
        def frame(self, frame):
            super().frame(frame)
            if frame.pose["jaw"] > 0.3:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        synface.run(synface.Recording(DEMO), [mine := Interrupting()], recognizer=recognizer)
    assert mine.frames[-1].weights["sil"] == 1 and mine.closed == 1


def test_a_microphone_drives_an_avatar(receiver):
    code = f"""import synface
synface.run(synface.Microphone("puls"), [synface.OscSink("{receiver.target}")], rig="vmc")"""
    with VirtualSound() as sound, Process(sys.executable, "-c", code, env=sound.env) as program:
        program.expect("only zeros")
        with sound.speak(DEMO):
            values = "/VMC/Ext/Blend/Val"
            wait_for(lambda: any(m.values[1] > 0.3 for m in receiver.messages(values)), "lips")


@pytest.mark.parametrize(
    ("act", "said"),
    [
        (lambda: synface.run("talk.wav", []), "Microphone or a Recording"),
        (lambda: synface.run(synface.Recording(DEMO), Mine()), "must be a list"),
        (lambda: synface.run(synface.Recording(DEMO), [print]), "method `frame`"),
        (lambda: synface.run(synface.Recording("absent.wav"), []), "cannot read absent.wav"),
        (lambda: synface.run(synface.Recording(DEMO), [], rig="vcm"), "did you mean 'vmc'"),
        (lambda: synface.OscSink("localhost:99999"), "port"),
        (lambda: synface.Microphone(channel=0), "channel"),
        (
            lambda: synface.run(synface.Microphone(), [], recognizer=synface.Recognizer(None)),
            "for files",
        ),
    ],
)
def test_misuse_is_explained(act, said):
    with pytest.raises(synface.SynfaceError, match=said):
        act()
