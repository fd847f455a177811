"""One recording to cues, weights or a film, at full speed."""

import io
import logging
import os
import shutil
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TextIO

from synface._support.atomic import replacing
from synface.animation.avatars.mouth import Avatar, load_avatar
from synface.animation.avatars.mouth_pictures import MouthPictures
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update
from synface.animation.lips.rigs import Rig, load_rig
from synface.animation.lips.tracker import LipTracker, SegmentTracker
from synface.audio.files import AudioFile, InputOptions
from synface.audio.samples import own_channel
from synface.errors import SynfaceError
from synface.export.corrections import Corrections, is_textgrid
from synface.export.cue_timing import CueTiming
from synface.export.formats import FORMATS
from synface.export.gltf import TalkingModel
from synface.export.keys import in_blocks
from synface.export.performance import Performance, spooled
from synface.export.vrma import write_vrma
from synface.language.pronouncer import Pronouncer
from synface.language.script import Script, read_script
from synface.live.sinks.live_link import is_arkit
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import DEFAULT_RIG, Pipeline
from synface.recognition.guide import Guide
from synface.recognition.script_follower import ScriptFollower
from synface.timebase import FRAME_RATE

log = logging.getLogger("synface")
_POOR_MATCH = 0.3  # of the speech is in the script


@dataclass(frozen=True)
class ExportOptions:
    format: str
    rig: str | None = None  # that the user named for this export
    input: InputOptions = field(default_factory=InputOptions)
    language: str = "en"  # of scripts
    mouths: MouthPictures | None = None  # for a film
    shown_as: dict[str, str] = field(default_factory=dict)  # as for Performance
    avatar: str | None = None  # the model to animate, or to take the rig from
    is_joined: bool = False  # all recordings go into one model, which `write_model` writes
    names_full_path: bool = False  # cue files hold the recording's absolute path, as Rhubarb's do


class Exporter:
    """`load` makes the pipeline of a configuration. It waits until there is a file to read."""

    def __init__(
        self, config: Config, options: ExportOptions, load: Callable[[Config], Pipeline]
    ) -> None:
        self.options, self.form, self._load = options, FORMATS[options.format], load
        self._avatar = load_avatar(options.avatar, config.rig) if options.avatar else None
        self._is_alive = bool(config.alive) and self.form.shows not in ("phones", "shapes")
        self._model = self._new_model(self._avatar) if self.form.shows == "model" else None
        self._rig, self._hold = self._choose_rig(config), config.lips.min_hold_ms / 1000
        self._fps = config.fps or self.form.fps
        if self._is_cued:  # the cues are timed afterwards, with hindsight
            self._fps = min(self._fps, FRAME_RATE)
            config = replace(config, lips=replace(config.lips, min_hold_ms=0))
        if self.form.rates and self._fps not in self.form.rates:
            raise SynfaceError(
                f"{options.format} is read only at --fps 30 or 60, not {self._fps:g}"
            )
        self._config, self._scripts = config, dict[Path, Script]()

    @cached_property
    def pipeline(self) -> Pipeline:
        return self._load(self._config)

    @cached_property
    def animator(self) -> Animator | None:
        """None for a format that shows no mouth, which then need not be compiled or moved."""
        if self._rig is None:
            return None
        fps = FRAME_RATE if self._is_cued else self._fps
        return self.pipeline.make_animator(self._rig, fps, self._is_alive)

    def export(
        self,
        audio: AudioFile,
        target: Path | None,
        script: Path | None,
        on_progress: Callable[[float], object],
    ) -> None:
        """`target` is None for standard output. `on_progress` gets the seconds done so far."""
        named = os.path.abspath if self.options.names_full_path else os.path.basename
        name = "-" if audio.is_pipe else named(audio.name)
        performance = Performance(name, audio.rate, fps=self._fps, shown_as=self.options.shown_as)
        engine = self.pipeline.engine(audio.rate, is_detailed=True)
        engine.warn = partial(
            log.warning, "warning: %s: %s (see --track and --channel)", audio.name
        )
        follower = self._follower(script)
        if follower:
            engine.follow(Guide(self.pipeline.setup, follower))
        performance.words = follower.words if follower else deque() if script else None
        tracker = LipTracker(self.animator, engine) if self.animator else SegmentTracker(engine)
        performance.updates = _updates(audio, tracker, performance, on_progress)
        if self.animator:
            self._describe_rig(performance, self.animator)
        if self.form.write:
            with _open(target, audio.is_pipe) as out:
                self.form.write(performance, out)
        elif target and self.animator and self.form.shows in ("model", "vrm"):
            self._animate(performance, self.animator, target)
        elif target:
            from synface.export.video import write_video  # Pillow is slow to import

            with replacing(target) as unfinished:
                write_video(performance, self.options.mouths, unfinished, self.options.format)
        if (
            isinstance(follower, ScriptFollower)
            and follower.scripted < _POOR_MATCH * follower.speech
        ):
            share = 100 * follower.scripted / follower.speech
            log.warning(
                "warning: only %.0f%% of the speech in %s is in %s", share, audio.name, script
            )

    def write_model(self, target: Path) -> None:
        """With the animations so far."""
        assert self._model
        model, self._model = self._model, self._new_model(self._avatar)
        model.write(target)

    def _new_model(self, avatar: Avatar | None) -> TalkingModel:
        if not avatar:
            raise SynfaceError(
                "a .glb needs the model to animate: --avatar FILE. A .vrma needs none"
            )
        return TalkingModel(avatar, self._is_alive)

    def _animate(self, performance: Performance, animator: Animator, target: Path) -> None:
        name = "speech" if performance.name == "-" else Path(performance.name).stem
        name = name.encode(errors="replace").decode()
        blocks = in_blocks(performance.updates, animator.rest(0))
        if not self._model:
            return write_vrma(name, animator.rig.spelt_names, blocks, self._is_alive, target)
        self._model.add_take(name, animator.names, blocks)
        if not self.options.is_joined:
            self.write_model(target)

    @property
    def _is_cued(self) -> bool:
        return self.form.shows == "shapes" or self.options.mouths is not None

    def _choose_rig(self, config: Config) -> Rig | None:
        shows, named = self.form.shows, self.options.rig
        usual = load_rig(config.rig) if config.rig else None  # a mistake in it is worth a word
        if self.options.mouths:
            return self.options.mouths.rig
        if shows in ("phones", "pose"):
            return load_rig("pose") if shows == "pose" else None
        if self._avatar and named and not self._avatar.is_rig_given:
            raise SynfaceError(
                f"the rig {named} is not written in the names of {self._avatar.model.name}; "
                "leave --rig out, or start from the one that `synface rig` writes"
            )
        if self._avatar:
            return self._avatar.rig
        if shows == "vrm":
            return usual if usual and named else load_rig("vrm1")
        if shows == "weights":
            return usual or load_rig(DEFAULT_RIG)
        if usual and (usual.shapes if shows == "shapes" else is_arkit(usual.names)):
            return usual
        if named:
            raise SynfaceError(
                f"{self.options.format} needs a rig of "
                + (
                    "shapes, such as rhubarb, preston-blair or azure"
                    if shows == "shapes"
                    else "ARKit's controls"
                )
                + f"; for the weights of {named}, use --format csv"
            )
        return load_rig("rhubarb" if shows == "shapes" else "arkit")

    def _follower(self, path: Path | None) -> ScriptFollower | Corrections | None:
        if path is None:
            return None
        if self.pipeline.latency_ms is not None:
            raise SynfaceError("a script needs whole recordings; leave the latency out")
        if is_textgrid(path):
            return Corrections(path, self.pipeline.setup.model.header.phones)
        if path not in self._scripts:
            self._scripts = {path: read_script(path, _pronouncer(self.options.language))}
        if not self._scripts[path].words:
            log.warning("warning: the script %s has no words in %r", path, self.options.language)
            return None
        return ScriptFollower(self.pipeline.setup, self._scripts[path])

    def _describe_rig(self, performance: Performance, animator: Animator) -> None:
        performance.controls, rig = animator.names, animator.rig
        if rig.shapes:
            names, visemes = animator.names, animator.setup.visemes
            phones = zip(
                animator.setup.model.header.phones, animator.controls.shape_of, strict=True
            )
            shown = [(visemes[phone], names[shape]) for phone, shape in phones]
            performance.rest = next(shape for viseme, shape in shown if viseme == "sil")
            contacts = {shape for viseme, shape in shown if viseme in ("PP", "FF")}
            contacts -= {shape for viseme, shape in shown if viseme not in ("PP", "FF", "sil")}
            performance.timing = CueTiming(
                self._fps, frozenset(contacts), rig.named_tweens, self._hold
            )


_pronouncer = lru_cache(1)(Pronouncer)


def _updates(
    audio: AudioFile,
    tracker: SegmentTracker,
    performance: Performance,
    on_progress: Callable[[float], object],
) -> Iterator[Update]:
    samples = 0
    for block in audio.blocks():
        samples += len(block)
        performance.duration = samples / audio.rate
        performance.on_sound(own_channel(block))
        yield tracker.push(block)
        on_progress(performance.duration)
    yield tracker.flush()


@contextmanager
def _open(target: Path | None, is_pipe: bool) -> Iterator[TextIO]:
    """Output appears whole or not at all, except that a pipe's results flow on as they come."""
    if target is not None:
        with (
            replacing(target) as unfinished,
            unfinished.open("w", encoding="utf-8", newline="") as out,
        ):
            yield out
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    if is_pipe:
        yield sys.stdout
        return
    with spooled(()) as held:
        yield held
        held.seek(0)
        shutil.copyfileobj(held, sys.stdout)
