"""Lists the formats of `synface export`, with what each holds. See docs/export.md."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, TextIO

from synface.export.cue_formats import write_dat, write_json, write_tsv, write_xml
from synface.export.json_lines import write_jsonl
from synface.export.take import ExportTake
from synface.export.textgrid import write_textgrid
from synface.export.weight_tables import LIVE_LINK_FPS, write_csv, write_live_link


class Content(Enum):
    """What a format holds, which decides the rig and the options that it can use."""

    PHONES = auto()  # timed phones and visemes, with no rig
    CUES = auto()  # one mouth shape at a time, from a rig of shapes
    WEIGHTS = auto()  # any rig's weights, frame by frame
    ARKIT_WEIGHTS = auto()  # the same, but only for a rig with ARKit's controls
    FILM = auto()  # moving pictures of the drawn face, the user's pictures, or their 3D model
    ANIMATED_MODEL = auto()  # the user's 3D model, with animations added
    VRM_ANIMATION = auto()  # an animation without a model, for any VRM


class Format(NamedTuple):
    """One output format.

    Attributes:
        write_text: Writes a take as it is recognised, in memory that does not grow with its
            length. None for a binary format, whose writer `Exporter` chooses by its content.
        suffix: The files' suffix, with its dot.
        content: What the files hold.
        default_fps: Frames a second, unless the user sets them.
        allowed_fps: The only frame rates that it can have. Empty if any will do.
    """

    write_text: Callable[[ExportTake, TextIO], None] | None
    suffix: str
    content: Content
    default_fps: float = 60
    allowed_fps: tuple[int, ...] = ()


FORMATS = {
    "jsonl": Format(write_jsonl, ".jsonl", Content.PHONES),
    "textgrid": Format(write_textgrid, ".TextGrid", Content.PHONES),
    "tsv": Format(write_tsv, ".tsv", Content.CUES, default_fps=100),
    "json": Format(write_json, ".json", Content.CUES, default_fps=100),
    "xml": Format(write_xml, ".xml", Content.CUES, default_fps=100),
    "dat": Format(write_dat, ".dat", Content.CUES, default_fps=24),
    "csv": Format(write_csv, ".csv", Content.WEIGHTS),
    "livelink": Format(write_live_link, ".csv", Content.ARKIT_WEIGHTS, allowed_fps=LIVE_LINK_FPS),
    "mp4": Format(None, ".mp4", Content.FILM, default_fps=30),
    "webm": Format(None, ".webm", Content.FILM, default_fps=30),
    "mov": Format(None, ".mov", Content.FILM, default_fps=30),
    "png": Format(None, ".png", Content.FILM, default_fps=30),
    "glb": Format(None, ".glb", Content.ANIMATED_MODEL),
    "vrma": Format(None, ".vrma", Content.VRM_ANIMATION, default_fps=30),
}
