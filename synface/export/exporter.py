"""Recognises one recording at a time, and writes it in the chosen format."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

from synface._support.atomic import replacing
from synface.animation.avatars.avatar import load_avatar
from synface.animation.avatars.expressions import NEUTRAL, choose_expression
from synface.animation.avatars.mouth import JAW_CONTROL
from synface.animation.avatars.pictures.picture_set import PictureSet
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update
from synface.animation.lips.rigs import Rig, load_rig
from synface.animation.lips.tracker import LipTracker, SegmentTracker
from synface.audio.files import AudioFile, InputOptions
from synface.audio.samples import own_channel
from synface.errors import SynfaceError
from synface.export.corrections import Corrections, is_textgrid
from synface.export.cue_timing import CueTiming
from synface.export.formats import FORMATS, Content
from synface.export.gltf import AnimatedAvatar
from synface.export.keyframes import split_into_blocks
from synface.export.take import ExportTake
from synface.export.text_files import open_output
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
_MIN_SCRIPTED_SHARE = 0.3  # of the speech; a script that matches less draws a warning
_CONTACT_VISEMES = ("PP", "FF")  # the lips shut, or the lower lip on the teeth
_cached_pronouncer = lru_cache(1)(Pronouncer)


@dataclass(frozen=True)
class ExportOptions:
    """The settings of an export that are not part of the configuration.

    Attributes:
        format: A key of `FORMATS`.
        rig: The rig, if the user named it for this export. It is also the configuration's `rig`,
            but a format that cannot use it then raises an error in place of taking its own.
        input: How the recordings are read.
        language: The scripts' language code.
        mouths: For a film, the user's own mouth pictures.
        substitutes: For some shapes, another name to write in the cues.
        avatar: The path of the 3D model to animate, or to take the rig from.
        is_joined: All recordings go into one 3D model, which `Exporter.write_model` writes.
        writes_full_path: Cue files hold the recording's absolute path, as Rhubarb's do.
    """

    format: str
    rig: str | None = None
    input: InputOptions = field(default_factory=InputOptions)
    language: str = "en"
    mouths: PictureSet | None = None
    substitutes: dict[str, str] = field(default_factory=dict)
    avatar: str | None = None
    is_joined: bool = False
    writes_full_path: bool = False


class Exporter:
    """Exports any number of recordings with the same settings.

    Args:
        config: The model, the rig and the lips' settings.
        options: The format, and the other settings of the export.
        make_pipeline: Builds the pipeline. It is not called until the pipeline is needed, so
            that a mistake in the settings or a missing file is reported before any compiling.

    Raises:
        SynfaceError: The format cannot be written with this rig, avatar or frame rate.
    """

    def __init__(
        self, config: Config, options: ExportOptions, make_pipeline: Callable[[Config], Pipeline]
    ) -> None:
        self.options = options
        self._make_pipeline = make_pipeline
        self._format = FORMATS[options.format]
        content = self._format.content
        self._avatar = None
        if options.avatar:
            self._avatar = load_avatar(options.avatar, config.rig, config.mouth_shapes)
        self._is_alive = bool(config.alive) and content not in (Content.PHONES, Content.CUES)
        self._model = self._new_model() if content is Content.ANIMATED_MODEL else None
        self._rig = self._choose_rig(config)
        self._min_hold_seconds = config.lips.min_hold_ms / 1000
        self._fps = config.fps or self._format.default_fps
        self._uses_cues = content is Content.CUES or options.mouths is not None
        if self._uses_cues:
            self._fps = min(self._fps, FRAME_RATE)
            # CueTiming applies the hold afterwards, when it can see the shapes on both sides.
            config = replace(config, lips=replace(config.lips, min_hold_ms=0))
        if self._format.allowed_fps and self._fps not in self._format.allowed_fps:
            raise SynfaceError(
                f"{options.format} is read only at --fps 30 or 60, not {self._fps:g}"
            )
        self._config = config
        self._last_script: dict[Path, Script] = {}  # a cache of one; recordings often share it

    @cached_property
    def pipeline(self) -> Pipeline:
        """The recogniser, which is loaded and compiled on first use."""
        return self._make_pipeline(self._config)

    @cached_property
    def animator(self) -> Animator | None:
        """The animator, or None for a format of phones, which spares compiling and running it."""
        if self._rig is None:
            return None
        fps = FRAME_RATE if self._uses_cues else self._fps
        return self.pipeline.make_animator(self._rig, fps, self._is_alive)

    def prepare(self) -> None:
        """Load and compile the pipeline and the animator now, in place of on first use."""
        _ = self.pipeline
        _ = self.animator

    def export(
        self,
        audio: AudioFile,
        target: Path | None,
        script: Path | None,
        on_progress: Callable[[float], object] | None = None,
    ) -> None:
        """Recognise a recording, and write the result.

        Args:
            audio: The recording, which is read to its end.
            target: The file to write, or None for standard output, which takes only text formats.
                With `options.is_joined`, nothing is written until `write_model`.
            script: What is said, or a TextGrid of phones to show in place of the recognised ones.
            on_progress: Is called after each block with the seconds of audio done so far.

        Raises:
            SynfaceError: The recording or the script cannot be read or used.
        """
        take = ExportTake(
            self._take_name(audio), audio.rate, fps=self._fps, substitutes=self.options.substitutes
        )
        engine = self.pipeline.engine(audio.rate, is_detailed=True)
        engine.warn = partial(
            log.warning, "warning: %s: %s (see --track and --channel)", audio.name
        )
        follower = self._make_follower(script) if script else None
        if follower:
            engine.follow(Guide(self.pipeline.setup, follower))
            take.words = follower.words
        elif script:
            take.words = deque()  # a script with no words still gets the format's word fields
        tracker = LipTracker(self.animator, engine) if self.animator else SegmentTracker(engine)
        take.updates = _recognise(audio, tracker, take, on_progress)
        if self.animator:
            take.controls = self._column_names(self.animator)
            if self.animator.rig.shapes:
                self._set_cue_timing(take, self.animator)
        self._write(take, target, is_streamed=audio.is_pipe)
        if isinstance(follower, ScriptFollower):
            _warn_of_poor_match(follower, audio, script)

    def write_model(self, target: Path) -> None:
        """Write the 3D model with the animations so far, and start again with none."""
        assert self._model
        finished = self._model
        self._model = self._new_model()
        finished.write(target)

    def _new_model(self) -> AnimatedAvatar:
        if not self._avatar:
            raise SynfaceError(
                "a .glb needs the model to animate: --avatar FILE. A .vrma needs none"
            )
        return AnimatedAvatar(self._avatar, self._is_alive)

    def _choose_rig(self, config: Config) -> Rig | None:
        """Return the rig whose output the format holds, or None if it holds only phones."""
        content = self._format.content
        # Loaded even if it goes unused, so that a mistake in it is reported.
        configured = load_rig(config.rig) if config.rig else None
        if self.options.mouths:
            return self.options.mouths.rig
        if content is Content.PHONES:
            return None
        if content is Content.FILM:
            return load_rig("pose")
        if self._avatar:
            if self.options.rig and not self._avatar.is_rig_given:
                raise SynfaceError(
                    f"the rig {self.options.rig} is not written in the names of "
                    f"{self._avatar.model.name}; "
                    "leave --rig out, or start from the one that `synface rig` writes"
                )
            return self._avatar.rig
        if content is Content.VRM_ANIMATION:
            return configured if configured and self.options.rig else load_rig("vrm1")
        if content is Content.WEIGHTS:
            return configured or load_rig(DEFAULT_RIG)
        if content is Content.CUES:
            if configured and configured.shapes:
                return configured
            return self._fallback_rig("rhubarb", "shapes, such as rhubarb, preston-blair or azure")
        if configured and is_arkit(configured.names):
            return configured
        return self._fallback_rig("arkit", "ARKit's controls")

    def _fallback_rig(self, name: str, requirement: str) -> Rig:
        """Return the format's own rig, or raise if the user named one that does not suit it."""
        if self.options.rig:
            raise SynfaceError(
                f"{self.options.format} needs a rig of {requirement}; "
                f"for the weights of {self.options.rig}, use --format csv"
            )
        return load_rig(name)

    def _take_name(self, audio: AudioFile) -> str:
        if audio.is_pipe:
            return "-"
        if self.options.writes_full_path:
            return os.path.abspath(audio.name)
        return os.path.basename(audio.name)

    def _column_names(self, animator: Animator) -> list[str]:
        """Return the controls' names. That of a jaw bone is followed by the bone's own."""
        names = animator.names
        if not self._avatar or "jaw" not in self._avatar.model.bones:
            return names
        model = self._avatar.model
        bone = model.glb.json["nodes"][model.bones["jaw"]].get("name", "")
        return [f"{name}:{bone}" if name == JAW_CONTROL else name for name in names]

    def _make_follower(self, path: Path) -> ScriptFollower | Corrections | None:
        """Return what guides the decoder by this file, or None for a script with no words."""
        if self.pipeline.latency_ms is not None:
            raise SynfaceError("a script needs whole recordings; leave the latency out")
        if is_textgrid(path):
            return Corrections(path, self.pipeline.setup.model.header.phones)
        if path not in self._last_script:
            self._last_script = {path: read_script(path, _cached_pronouncer(self.options.language))}
        script = self._last_script[path]
        if not script.words:
            log.warning("warning: the script %s has no words in %r", path, self.options.language)
            return None
        return ScriptFollower(self.pipeline.setup, script)

    def _set_cue_timing(self, take: ExportTake, animator: Animator) -> None:
        """Give the take the rest shape and the cue timing of a rig of shapes."""
        phones = animator.setup.model.header.phones
        viseme_shapes = [
            (animator.setup.visemes[phone], animator.names[shape_index])
            for phone, shape_index in zip(phones, animator.controls.shape_of, strict=True)
        ]
        take.rest_shape = next(shape for viseme, shape in viseme_shapes if viseme == "sil")
        # A shape is a contact only if no sound but p, b, m, f or v shows it. Silence may share it.
        contacts = {shape for viseme, shape in viseme_shapes if viseme in _CONTACT_VISEMES}
        contacts -= {
            shape for viseme, shape in viseme_shapes if viseme not in (*_CONTACT_VISEMES, "sil")
        }
        take.timing = CueTiming(
            self._fps, frozenset(contacts), animator.rig.named_tweens, self._min_hold_seconds
        )

    def _write(self, take: ExportTake, target: Path | None, is_streamed: bool) -> None:
        """Run the format's writer, which drives the recognition by reading the take's updates."""
        if self._format.write_text:
            with open_output(target, is_streamed) as out:
                self._format.write_text(take, out)
        elif target and self._format.content is Content.FILM:
            self._write_film(take, target)
        elif target and self.animator:
            self._write_3d_animation(take, self.animator, target)

    def _write_film(self, take: ExportTake, target: Path) -> None:
        from synface.export.drawing import draw_face  # Pillow is slow to import
        from synface.export.picture_film import draw_pictures
        from synface.export.video import write_video

        draw = draw_face
        if pictures := self.options.mouths:
            expression = choose_expression(self._config.expression or NEUTRAL, pictures.stacks)
            draw = partial(
                draw_pictures, pictures=pictures, expression=expression, bounces=self._config.bounce
            )
        with replacing(target) as unfinished:
            write_video(take, draw, unfinished, self.options.format)

    def _write_3d_animation(self, take: ExportTake, animator: Animator, target: Path) -> None:
        name = "speech" if take.name == "-" else Path(take.name).stem
        name = name.encode(errors="replace").decode()  # a file's name may not be valid Unicode
        blocks = split_into_blocks(take.updates, animator.rest(0))
        if self._model:
            self._model.add_take(name, animator.names, blocks)
            if not self.options.is_joined:
                self.write_model(target)
        else:
            write_vrma(name, animator.rig.osc_names, blocks, self._is_alive, target)


def _recognise(
    audio: AudioFile,
    tracker: SegmentTracker,
    take: ExportTake,
    on_progress: Callable[[float], object] | None,
) -> Iterator[Update]:
    """Yield the update of each block of audio, keeping the take's `duration` up to date."""
    sample_count = 0
    for block in audio.blocks():
        sample_count += len(block)
        take.duration = sample_count / audio.rate
        if take.on_audio:
            take.on_audio(own_channel(block))
        yield tracker.push(block)
        if on_progress:
            on_progress(take.duration)
    yield tracker.flush()


def _warn_of_poor_match(follower: ScriptFollower, audio: AudioFile, script: Path | None) -> None:
    if follower.scripted < _MIN_SCRIPTED_SHARE * follower.speech:
        percent = 100 * follower.scripted / follower.speech
        log.warning(
            "warning: only %.0f%% of the speech in %s is in %s", percent, audio.name, script
        )
