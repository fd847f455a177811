"""Makes an avatar's lips follow speech, live or from a recording.

synface recognises the phones (speech sounds) in audio, maps them to visemes (mouth shapes), and
turns those into frames of weights for a rig, which is the set of controls that an avatar has.

Animate a whole recording:

    import soundfile
    import synface

    samples, rate = soundfile.read("speech.wav")
    for frame in synface.animate(samples, rate, rig="arkit", fps=30):
        print(frame.time, frame.weights["jawOpen"])

Follow audio as it arrives, in blocks of any length:

    lips = synface.Recognizer(latency_ms=50).lips(rate, rig="arkit")
    for start in range(0, len(samples), 480):
        update = lips.push(samples[start : start + 480])
        print(update.events, update.frames)
    update = lips.flush()  # what remains, ending with the mouth at rest

Drive an avatar program from the microphone, over OSC, until Ctrl-C:

    synface.run(synface.Microphone(), [synface.OscSink("127.0.0.1:39539")], rig="vmc")

Each of these has its own help:

    animate      Returns the frames of a whole recording.
    Recognizer   Loads the model and makes streams. Its help lists the configuration's keys.
    Stream       Takes audio and returns an `Event` for the start of each phone.
    LipStream    Takes audio and returns an `Update`: `Event`s, `Frame`s and finished `Segment`s.
    Decoder      Takes any recogniser's phone posteriors, and returns `Event`s or drives a rig.
    run          Sends a `Microphone` or a `Recording` in real time to `OscSink`s or your `Sink`s.

Samples are floats from -1 to 1, int16 or int32, shaped (n,) or (n, channels), at 8,000 to
192,000 Hz. Times are in seconds of audio. The first use on a machine compiles the engine, which
takes a while; the result is cached, and the command `synface warm-up` makes it ahead of time.

Bad input raises `SynfaceError`, a `ValueError` whose message names the cause. Doubtful input, such
as sound with no speech in it, draws a `SynfaceWarning`.

The names here, `synface.telephony.Call`, the agent integrations and the command lines are the
public interface. Every other module may change.
"""

import importlib
from typing import TYPE_CHECKING

from synface.errors import SynfaceError, SynfaceWarning

if TYPE_CHECKING:
    from synface.animation.lips.frames import Frame, Segment, Update
    from synface.animation.lips.stream import LipStream
    from synface.live.run import run
    from synface.live.sink import Sink
    from synface.live.sinks.osc import OscSink
    from synface.live.sources.microphone import Microphone
    from synface.live.sources.recording import Recording
    from synface.pipeline.decoder.decoder import Decoder
    from synface.pipeline.decoder.lips import DecoderLips
    from synface.pipeline.recognizer import Recognizer, animate
    from synface.recognition.events import Event
    from synface.recognition.stream import Stream

__version__ = "0.1.0"
__all__ = [
    "Decoder",
    "DecoderLips",
    "Event",
    "Frame",
    "LipStream",
    "Microphone",
    "OscSink",
    "Recognizer",
    "Recording",
    "Segment",
    "Sink",
    "Stream",
    "SynfaceError",
    "SynfaceWarning",
    "Update",
    "animate",
    "run",
]
# The module that defines each name that is imported on first use.
_LAZY_MODULES = {
    "Decoder": "pipeline.decoder.decoder",
    "DecoderLips": "pipeline.decoder.lips",
    "Event": "recognition.events",
    "Frame": "animation.lips.frames",
    "LipStream": "animation.lips.stream",
    "Microphone": "live.sources.microphone",
    "OscSink": "live.sinks.osc",
    "Recognizer": "pipeline.recognizer",
    "Recording": "live.sources.recording",
    "Segment": "animation.lips.frames",
    "Sink": "live.sink",
    "Stream": "recognition.stream",
    "Update": "animation.lips.frames",
    "animate": "pipeline.recognizer",
    "run": "live.run",
}

if not TYPE_CHECKING:  # so that type checkers still report a misspelt name

    def __getattr__(name: str) -> object:
        """Import a public name on first use.

        Importing numba takes longer than some hosts wait for `synface-rhubarb --version`.
        """
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module 'synface' has no attribute {name!r}")
        module = importlib.import_module(f"synface.{_LAZY_MODULES[name]}")
        value = getattr(module, name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
