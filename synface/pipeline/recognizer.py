"""Defines the library's entry points: `Recognizer` for streams, and `animate` for recordings."""

from dataclasses import replace
from pathlib import Path
from types import EllipsisType

from numpy.typing import ArrayLike

from synface._support import schema
from synface._support.arrays import Floats
from synface.animation.lips.frames import Frame
from synface.animation.lips.stream import LipStream
from synface.audio.resampler import check_rate, resample
from synface.audio.samples import Mixer
from synface.pipeline.configuration import ConfigSource, load_config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.hmm import sum_by_phone
from synface.recognition.offline import head_posteriors
from synface.recognition.settings import LatencyMs
from synface.recognition.stream import Stream
from synface.timebase import SAMPLE_RATE


class Recognizer:
    """Loads a speech model, and makes streams that turn audio into phones and lip frames.

    Make one and share it, between threads too: it is read-only, and its compiled code releases the
    GIL. Each speaker needs a stream of their own, from `stream` or `lips`. The first recogniser on
    a machine compiles the engine, which takes a while; the result is cached.

    Args:
        latency_ms: How much audio is needed, from a phone's onset, to decide that phone. It is from
            10 to 300 ms, rounded down to a multiple of 10, and more is more accurate. None suits
            files: a result then comes once no later audio can change it, or after 10 s at the most.
            If it is left out, it is the configuration's, or else 50.
        model: The path of a model file, as `synface train` or `synface adapt` writes it. The
            default is the configuration's, or else the bundled model.
        config: The path of a YAML file, or a mapping with the same keys, such as
            `{"gate": 0, "lips": {"intensity": 1.2}}`. Arguments win over it, and a file's paths
            start from its folder. Every key is optional:

            latency_ms, model: As above.
            rig, fps, alive: The defaults for `lips`.
            gate: How strictly voices other than the near speaker's are ignored, from 0 to 1. The
                default is 0.8. With 0, any voice moves the mouth.
            threshold_db: A level from -100 to 0 dBFS, under which no sound moves the mouth. By
                default there is none.
            detector: The path of a speaker detector, in place of the bundled one.
            visemes: The name or path of a map from visemes to phones, in place of the model's own.
            lips.intensity: Scales the mouth's motion, from 0 to 2. The default is 1.
            lips.smoothing: Scales the time that it takes to move, from 0 to 5. The default is 1.
            lips.min_hold_ms: Skips shapes that come this soon after the last, from 0 to 500. The
                default is 0, and 80 suits cartoons.
            lips.soften: Whether doubtful phones give softer shapes. The default is true.
            lips.motion: "phones", the default, moves the lips by rule. "articulator" uses a trained
                model, whose path may be given as `lips.articulator_model`.
            face.eyes, face.head: The strength of the motion that `alive` adds, from 0 to 2. Both
                defaults are 1.
            face.seed: The random seed of that motion. The default is 0.
            decoder: Values that override the decoder's preset for the latency, such as `penalty`.
                `help("synface.recognition.settings.DecoderSettings")` lists them.

            The keys that choose a command's inputs and outputs, such as `device` and `osc`, are
            accepted and ignored.

    Raises:
        SynfaceError: The latency is out of range, a file cannot be loaded, or the configuration has
            a wrong key or value.

    Example:
        recognizer = synface.Recognizer(latency_ms=50)
        stream = recognizer.stream(sample_rate)
        for event in stream.push(samples) + stream.flush():
            print(event.time, event.phone, event.viseme, event.confidence)
    """

    def __init__(
        self,
        latency_ms: float | EllipsisType | None = ...,
        *,
        model: str | Path | None = None,
        config: ConfigSource = None,
    ) -> None:
        settings = load_config(config)
        if latency_ms is not ...:  # None is a latency of its own, so `...` marks "not given"
            checked_ms = schema.convert(LatencyMs, latency_ms, "latency_ms")
            settings = replace(settings, latency_ms=checked_ms)
        if model:
            settings = replace(settings, model=str(model))
        self._pipeline = Pipeline(settings)

    @property
    def latency_ms(self) -> int | None:
        """The latency in use, after rounding. It is None if it is unlimited."""
        return self._pipeline.latency_ms

    @property
    def phones(self) -> list[str]:
        """The model's phones, in the order of the columns of `posteriors`."""
        return list(self._pipeline.setup.model.header.phones)

    def posteriors(
        self, samples: ArrayLike, sample_rate: int = SAMPLE_RATE, *, states: bool = False
    ) -> Floats:
        """Return the network's probability of each phone in each 10 ms of a whole recording.

        Row t describes the audio from t / 100 seconds. The latency decides how much later audio the
        network has read by then: 40 ms at the default. The speaker detector has no part in it.

        Args:
            samples: Floats from -1 to 1, int16 or int32, shaped (n,) or (n, channels).
            sample_rate: A whole number from 8,000 to 192,000 Hz.
            states: Whether to give each phone's three HMM states, side by side, and not their sum.

        Returns:
            float32, shaped (frames, len(phones)) or three times as wide. Each row sums to 1.

        Raises:
            SynfaceError: The samples have another type, shape or scale, or the rate is not valid.
        """
        setup = self._pipeline.setup
        speech = resample(Mixer().to_mono(samples), check_rate(sample_rate))
        posteriors = head_posteriors(setup.packed, speech, setup.settings.delay)
        return posteriors if states else sum_by_phone(posteriors)

    def stream(self, sample_rate: int = SAMPLE_RATE) -> Stream:
        """Start a stream that turns one speaker's audio into phone events.

        Args:
            sample_rate: Of the audio, a whole number from 8,000 to 192,000 Hz.

        Returns:
            A `Stream`. Its `push(samples)` takes the next audio and its `flush()` ends it. Each
            returns a list of `Event`s, one for the start of each phone.

        Raises:
            SynfaceError: The sample rate is not valid.
        """
        return Stream(self._pipeline.engine(sample_rate))

    def lips(
        self,
        sample_rate: int = SAMPLE_RATE,
        *,
        rig: str | Path | None = None,
        fps: float | None = None,
        alive: bool | None = None,
    ) -> LipStream:
        """Start a stream that turns one speaker's audio into animation frames, and events too.

        Where an argument is None, the configuration's value is used, or else the default below.

        Args:
            sample_rate: Of the audio, a whole number from 8,000 to 192,000 Hz.
            rig: The avatar's controls, which name each frame's weights. It is the path of a rig
                file, which is read once, or a bundled rig's name. Among those are "oculus" (15
                visemes; the default), "arkit" (28 mouth shapes), "vrm0" and "vrm1" (five vowels),
                "rhubarb" (one drawn shape at a time) and "pose" (jaw, rounding and so on).
            fps: Frames a second, from 1 to 240. The default is 60.
            alive: Whether to add controls that blink, look around, and move the brows and the
                head. The default is False.

        Returns:
            A `LipStream`. Its `push(samples)` takes the next audio and its `flush()` ends it. Each
            returns an `Update`, with the lists `frames`, `events` and `segments`.

        Raises:
            SynfaceError: The rig is unknown or cannot be read, or another argument is not valid.

        Example:
            lips = recognizer.lips(sample_rate, rig="arkit", fps=30)
            for frame in lips.push(samples).frames + lips.flush().frames:
                print(frame.time, frame.weights["jawOpen"])
        """
        animator = self._pipeline.animator(rig, fps, alive)
        return LipStream(self._pipeline.lips(sample_rate, animator))


def pipeline_of(recognizer: Recognizer) -> Pipeline:
    """Return a recogniser's internal `Pipeline`. This is for synface's own modules."""
    return recognizer._pipeline


def animate(
    samples: ArrayLike,
    sample_rate: int,
    rig: str | Path | None = None,
    fps: float | None = None,
    latency_ms: float | EllipsisType | None = ...,
    *,
    model: str | Path | None = None,
    config: ConfigSource = None,
    alive: bool | None = None,
) -> list[Frame]:
    """Return the lip animation of a whole recording.

    The frames are those that a live `LipStream` with these settings gives. For many recordings, it
    is quicker to make one `Recognizer` and call its `lips` for each.

    Each default below applies unless `config` sets another.

    Args:
        samples: Floats from -1 to 1, int16 or int32, shaped (n,) or (n, channels). Channels are
            mixed, floats on the scale of int16 are scaled down, and NaN and infinity count as 0.
        sample_rate: A whole number from 8,000 to 192,000 Hz.
        rig: The avatar's controls, which name each frame's weights. It is the path of a rig file,
            or a bundled rig's name. Among those are "oculus" (15 visemes; the default), "arkit"
            (28 mouth shapes), "vrm0" and "vrm1" (five vowels), "rhubarb" (one drawn shape at a
            time) and "pose" (jaw, rounding and so on).
        fps: Frames a second, from 1 to 240. The default is 60.
        latency_ms: How much audio is used, from a phone's onset, to decide that phone. It is from
            10 to 300 ms, rounded down to a multiple of 10, and the default is 50. None is best for
            a recording: it is the most accurate, and the mouth fully anticipates coming sounds.
        model: The path of a model file. The default is the bundled model.
        config: The path of a YAML file, or a mapping with the same keys, such as
            `{"lips": {"intensity": 1.2}}`. `help(synface.Recognizer)` lists them.
        alive: Whether to add controls that blink, look around, and move the brows and the head.
            The default is False.

    Returns:
        The `Frame`s in order, ending with the mouth at rest. Each has a `time` in seconds, which is
        a multiple of 1 / `fps`; `weights`, a dict of the rig's controls; and `pose`, a dict of the
        mouth's jaw, closure, rounding, spread, lip_to_teeth and tongue, each from 0 to 1.

    Raises:
        SynfaceError: The samples have another type, shape or scale, an argument is out of range,
            or the rig, the model or the configuration cannot be loaded.

    Warns:
        SynfaceWarning: The input is doubtful, as when it has sound but no speech.

    Example:
        samples, rate = soundfile.read("speech.wav")
        for frame in synface.animate(samples, rate, rig="vrm1", fps=30, latency_ms=None):
            print(frame.time, frame.weights["aa"])
    """
    recognizer = Recognizer(latency_ms, model=model, config=config)
    stream = recognizer.lips(sample_rate, rig=rig, fps=fps, alive=alive)
    return stream.push(samples).frames + stream.flush().frames
