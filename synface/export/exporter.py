"""Recognises one recording at a time, and writes it in the chosen format."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from synface.animation.avatars.avatar import Avatar, load_avatar
from synface.animation.avatars.expressions import choose_expression
from synface.animation.avatars.mouth import JAW_CONTROL
from synface.animation.avatars.pictures.picture_set import PictureSet
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update
from synface.animation.lips.tracker import LipTracker, SegmentTracker
from synface.audio.files import AudioFile, InputOptions
from synface.audio.samples import own_channel
from synface.errors import SynfaceError
from synface.export.corrections import Corrections, is_textgrid, read_cues, read_textgrid
from synface.export.film.style import FilmStyle, exact_frame_rate
from synface.export.formats import FORMATS, Content
from synface.export.gltf import AnimatedAvatar
from synface.export.keyframes import split_into_blocks
from synface.export.rig_choice import choose_rig
from synface.export.shape_table import ShapeTable
from synface.export.take import ExportTake
from synface.export.text_files import open_output
from synface.export.vrma import write_vrma
from synface.language.pronouncer import Pronouncer
from synface.language.script import Script, parse_script, read_script
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.guide import Guide
from synface.recognition.script_follower import ScriptFollower
from synface.timebase import FRAME_RATE

if TYPE_CHECKING:
    from synface.export.film.writer import Frames, Painter

log = logging.getLogger("synface")
_MIN_SCRIPTED_SHARE = 0.3  # of the speech; a script that matches less draws a warning
_cached_pronouncer = lru_cache(1)(Pronouncer)
Progress = Callable[[float], object]  # is given the seconds of audio that are done


@dataclass(frozen=True)
class ExportOptions:
    """The settings of an export that are not part of the configuration.

    Attributes:
        format: A key of `FORMATS`.
        rig: The rig, if the user named it for this export. It is also the configuration's `rig`,
            but a format that cannot use it then raises an error in place of taking its own.
        input: How the recordings are read.
        language: The scripts' language code.
        cues: A file of mouth cues, to show in place of what is recognised.
        mouths: For a film, the user's own pictures.
        substitutes: For some shapes, another name to write in the cues.
        avatar: The path of the 3D model to animate, to film, or to take the rig from.
        film: How a film looks.
        paint_model: Paints a film of that model. It needs a browser, so the caller supplies it.
        is_joined: All recordings go into one 3D model, which `Exporter.write_model` writes.
        writes_full_path: Cue files hold the recording's absolute path, as Rhubarb's do.
    """

    format: str
    rig: str | None = None
    input: InputOptions = field(default_factory=InputOptions)
    language: str = "en"
    cues: Path | None = None
    mouths: PictureSet | None = None
    substitutes: dict[str, str] = field(default_factory=dict)
    avatar: str | None = None
    film: FilmStyle = field(default_factory=FilmStyle)
    paint_model: "Callable[[Avatar, ExportTake, FilmStyle], Frames] | None" = None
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
        SynfaceError: The format cannot be written with this rig, avatar, expression or frame rate.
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
        self._rig = choose_rig(options.format, config.rig, bool(options.rig), self._avatar)
        expressions = list(self._avatar.expressions) if self._avatar else []
        if options.mouths:
            self._rig = options.mouths.rig
            expressions = options.mouths.expressions
        expression = choose_expression(options.film.expression, expressions)
        self._film_style = replace(options.film, expression=expression)
        self._min_hold_seconds = config.lips.min_hold_ms / 1000
        self._fps = config.fps or self._format.default_fps
        if content is Content.FILM:
            self._fps = exact_frame_rate(self._fps)
        self._uses_cues = content is Content.CUES or options.mouths is not None
        if self._uses_cues:
            if content is Content.CUES:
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

    @cached_property
    def _shape_table(self) -> ShapeTable | None:
        return ShapeTable(self.animator) if self.animator and self.animator.rig.shapes else None

    def prepare(self) -> None:
        """Load and compile the pipeline and the animator now, in place of on first use."""
        _ = self.pipeline
        _ = self.animator

    def export(
        self,
        audio: AudioFile,
        target: Path | None,
        script: Path | None,
        on_progress: Progress | None = None,
        speaker_number: int = 0,
    ) -> None:
        """Recognise a recording, and write the result.

        Args:
            audio: The recording, which is read to its end.
            target: The file to write, or None for standard output, which takes only text formats.
                With `options.is_joined`, nothing is written until `write_model`.
            script: What is said, or a TextGrid of phones to show in place of the recognised ones.
            on_progress: Is called again and again with the seconds of audio done so far.
            speaker_number: Is added to the living face's seed, so that two speakers of one
                recording do not blink together.

        Raises:
            SynfaceError: The recording, the script or the cues cannot be read or used.
        """
        take = ExportTake(
            self._take_name(audio), audio.rate, fps=self._fps, substitutes=self.options.substitutes
        )
        engine = self.pipeline.engine(audio.rate, is_detailed=True)
        engine.warn = partial(
            log.warning, "warning: %s: %s (see --track and --channel)", audio.name
        )
        follower = self._make_follower(script)
        if isinstance(follower, Corrections) and not audio.is_pipe:
            follower.check_length(self._measure(audio))  # now, and not after a long film
        if follower:
            engine.follow(Guide(self.pipeline.setup, follower))
            take.words = follower.words
        elif script:
            take.words = deque()  # a script with no words still gets the format's word fields
        face = self._config.face
        self.pipeline.faces.settings = replace(face, seed=face.seed + speaker_number)
        tracker = LipTracker(self.animator, engine) if self.animator else SegmentTracker(engine)
        is_film = self._format.content is Content.FILM  # which is far slower than recognition
        take.updates = _recognise(audio, tracker, take, None if is_film else on_progress)
        if self.animator:
            take.controls = self._column_names(self.animator)
            take.rest_frame = self.animator.rest(0)
        if table := self._shape_table:
            take.rest_shape = table.rest
            take.alternates = table.alternates
            take.timing = table.timing(self._fps, self._min_hold_seconds)
            if self.options.cues and isinstance(follower, Corrections):
                take.given_cues = [
                    i._replace(text=table.shapes[i.text]) for i in follower.intervals
                ]
        self._write(take, target, audio.is_pipe, on_progress)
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

    def _take_name(self, audio: AudioFile) -> str:
        if audio.is_pipe:
            return "-"
        if self.options.writes_full_path:
            return os.path.abspath(audio.name)
        return os.path.basename(audio.name)

    def _measure(self, audio: AudioFile) -> float:
        """Return a file's true length in seconds, which its header may not give."""
        with AudioFile(audio.name, self.options.input) as again:
            return sum(map(len, again.blocks())) / again.rate

    def _column_names(self, animator: Animator) -> list[str]:
        """Return the controls' names. That of a jaw bone is followed by the bone's own."""
        names = animator.names
        if not self._avatar or "jaw" not in self._avatar.model.bones:
            return names
        model = self._avatar.model
        bone = model.glb.json["nodes"][model.bones["jaw"]].get("name", "")
        return [f"{name}:{bone}" if name == JAW_CONTROL else name for name in names]

    def _make_follower(self, path: Path | None) -> ScriptFollower | Corrections | None:
        """Return what guides the decoder: the cues, or this file. None if there are no words."""
        phones = self.pipeline.setup.model.header.phones
        if (path or self.options.cues) and self.pipeline.latency_ms is not None:
            raise SynfaceError("a script or cues need whole recordings; leave the latency out")
        if self.options.cues:
            own_shapes = self._shape_table.typical_phones() if self._shape_table else {}
            return read_cues(self.options.cues, phones, own_shapes)
        if not path:
            return None
        if path not in self._last_script:
            contents = read_textgrid(path, phones) if is_textgrid(path) else None
            if isinstance(contents, Corrections):
                return contents
            pronouncer = _cached_pronouncer(self.options.language)
            if contents is None:
                self._last_script = {path: read_script(path, pronouncer)}
            else:
                self._last_script = {path: parse_script(contents, pronouncer)}
        script = self._last_script[path]
        if not script.words:
            log.warning("warning: the script %s has no words in %r", path, self.options.language)
            return None
        return ScriptFollower(self.pipeline.setup, script)

    def _write(
        self, take: ExportTake, target: Path | None, is_streamed: bool, on_progress: Progress | None
    ) -> None:
        """Run the format's writer, which drives the recognition by reading the take's updates."""
        if self._format.write_text:
            with open_output(target, is_streamed) as out:
                self._format.write_text(take, out)
        elif target and self._format.content is Content.FILM:
            from synface.export.film.writer import write_film  # PyAV and Pillow are slow to import

            format_name = self.options.format
            write_film(take, self._painter(), self._film_style, target, format_name, on_progress)
        elif target and self.animator:
            self._write_3d_animation(take, self.animator, target)

    def _painter(self) -> "Painter":
        from synface.export.film.drawn_face import paint_drawn_face
        from synface.export.film.pictures import paint_pictures

        if self._avatar and self.options.paint_model:
            return partial(self.options.paint_model, self._avatar)
        if self.options.mouths:
            return partial(paint_pictures, self.options.mouths)
        return paint_drawn_face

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
    audio: AudioFile, tracker: SegmentTracker, take: ExportTake, on_progress: Progress | None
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
