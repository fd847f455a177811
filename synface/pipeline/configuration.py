"""Defines, reads and writes the configuration file, which docs/configuration.md describes."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml

from synface._support import schema
from synface._support.bundled import config_names
from synface._support.schema import Between
from synface.animation.avatars.pictures.roles import Role
from synface.animation.face.settings import FaceSettings
from synface.animation.lips.settings import LipSettings
from synface.audio.samples import MAX_CHANNELS
from synface.errors import SynfaceError
from synface.recognition.gate import DEFAULT_GATE
from synface.recognition.settings import DecoderSettings, LatencyMs

# The types and ranges that the configuration shares with options and arguments.
Channel = Annotated[int, Between(1, MAX_CHANNELS)]
Fps = Annotated[float, Between(1, 240)]
Strictness = Annotated[float, Between(0, 1)]  # of the gate
ThresholdDb = Annotated[float, Between(-100, 0)] | None  # dBFS


@dataclass(frozen=True)
class View:
    """How the page frames a 3D avatar.

    Attributes:
        yaw: The turn to the side, in degrees.
        pitch: The tilt up or down, in degrees.
        zoom: The magnification.
        right: The shift sideways, in heights of the head.
        up: The shift upwards, likewise.
    """

    yaw: Annotated[float, Between(-180, 180)] = 0.0
    pitch: Annotated[float, Between(-90, 90)] = 0.0
    zoom: Annotated[float, Between(0.1, 10)] = 1.0
    right: Annotated[float, Between(-20, 20)] = 0.0
    up: Annotated[float, Between(-20, 20)] = 0.0


@dataclass(frozen=True)
class Config:
    """All that a configuration file can set. Each attribute is a key, and every key is optional.

    A file may also say `version: 1`. Paths in it start from its own folder. The keys from `osc` to
    `live_link_subject` choose inputs and outputs, so only the commands use them.

    Attributes:
        latency_ms: How much audio recognition waits for, from 10 to 300 ms, rounded down to a
            multiple of 10. None waits for the best path, as suits files. "default" is 50 ms, or
            what `decoder` implies; for `synface export` it is None.
        model: The path of a model file. None is the bundled model.
        visemes: A map from visemes to phones: a bundled one's name, such as "english", or a path.
            None is the model's own.
        decoder: Values that override the preset for the latency. The keys are the fields of
            `DecoderSettings`.
        lips: The size, speed and source of the mouth's motion.
        alive: Whether to add blinks, gaze, brows and head motion. None means no, except where a
            command shows an `avatar`, or `mouths` that can blink.
        face: The strength and the random seed of that motion.
        rig: The avatar's controls: a bundled rig's name, or a path. None is "oculus", unless a
            command's output calls for another.
        fps: Frames a second, from 1 to 240. None is 60, likewise.
        osc: Each HOST:PORT to send the rig's OSC to. By default that is this machine, at the
            rig's port.
        device: The microphone's number or part of its name. None is the default microphone.
        channel: The speaker's channel of the microphone or file, counted from 1. None is a mix.
        mouths: A folder of pictures, for the page or a film.
        avatar: The path of a VRM or GLB model, for the page.
        view: How the page frames that model.
        mouth_shapes: Which of that model's sets of shapes moves its mouth, such as "arkit", or the
            name of one shape. None is the set that opens it best.
        picture_roles: What some of the pictures in `mouths` show, in place of what their names say.
        bounce: Whether those pictures bounce while they talk.
        expression: The expression to start with. None is neutral.
        vtube_studio: True to drive VTube Studio at its usual address, or another HOST:PORT.
        vmc: The same for a program that takes the VMC protocol, such as VSeeFace or Warudo.
        vrchat: The same for VRChat.
        vmc_relay: The address to listen on for a face tracker's VMC, which is passed on with
            synface's mouth in it.
        live_link: True to drive Unreal's Live Link at its usual address, or another HOST:PORT.
        live_link_subject: The name under which Unreal lists the face. None is "synface".
        gate: How strictly other voices are ignored, from 0 to 1. With 0, any voice moves the mouth.
        threshold_db: A level from -100 to 0 dBFS, under which no sound moves the mouth. None sets
            no threshold.
        detector: The path of a speaker detector. None is the bundled one.

    Raises:
        SynfaceError: `decoder` has a wrong key or value. `load_config` checks the other keys.
    """

    latency_ms: LatencyMs | Literal["default"] = "default"
    model: str | None = None
    visemes: str | None = None
    decoder: dict[str, Any] = field(default_factory=dict)
    lips: LipSettings = field(default_factory=LipSettings)
    alive: bool | None = None
    face: FaceSettings = field(default_factory=FaceSettings)
    rig: str | None = None
    fps: Fps | None = None
    osc: list[str] = field(default_factory=list)
    device: str | None = None
    channel: Channel | None = None
    mouths: str | None = None
    avatar: str | None = None
    view: View | None = None
    mouth_shapes: str | None = None
    picture_roles: list[Role] = field(default_factory=list)
    bounce: bool = False
    expression: str | None = None
    vtube_studio: bool | str | None = None
    vmc: bool | str | None = None
    vrchat: bool | str | None = None
    vmc_relay: str | None = None
    live_link: bool | str | None = None
    live_link_subject: str | None = None
    gate: Strictness = DEFAULT_GATE
    threshold_db: ThresholdDb = None
    detector: str | None = None

    def __post_init__(self) -> None:
        # Convert the decoder's values, but keep only the given keys: the preset supplies the rest.
        checked = schema.convert(DecoderSettings, self.decoder, "decoder")
        object.__setattr__(self, "decoder", {key: getattr(checked, key) for key in self.decoder})


ConfigSource = str | Path | Mapping[str, Any] | Config | None


def load_config(source: ConfigSource) -> Config:
    """Return a checked configuration.

    Args:
        source: The path of a YAML file, a mapping with the same keys, a `Config`, or None for the
            defaults. A file's paths start from its folder.

    Raises:
        SynfaceError: The file cannot be read, or a key or value is wrong.
    """
    if source is None:
        return Config()
    if isinstance(source, Config):
        return source
    if isinstance(source, Mapping):
        return schema.versioned(Config, dict(source))
    if not isinstance(source, str | Path):
        raise SynfaceError(f"config must be a path or a mapping, not {type(source).__name__}")
    stray_decoder_keys = schema.read_yaml(source).keys() & vars(DecoderSettings()).keys()
    if stray_decoder_keys:
        raise SynfaceError(f"{source}: {schema.misplaced(min(stray_decoder_keys), 'decoder')}")

    def from_files_folder(name: str) -> str:
        path = Path(source).parent / Path(name).expanduser()
        # Anything else may be a misspelt bundled name, which the error should show as written.
        return str(path) if path.suffix or path.exists() else name

    return _map_paths(schema.load(Config, source), from_files_folder)


def config_text(config: Config) -> str:
    """Return the text of a configuration file, with only what differs from the defaults."""
    values = config_changes(Config(), config)
    return yaml.safe_dump({"version": 1} | values, sort_keys=False, allow_unicode=True)


def config_changes(before: Config, after: Config, folder: Path | None = None) -> dict[str, Any]:
    """Return the keys that differ, nested as in a file, with their values in `after`.

    Paths inside `folder` are given relative to it, and all others as absolute paths.
    """

    def as_saved(name: str) -> str:
        path = Path(name).expanduser().absolute()
        if folder and folder in path.parents:
            path = path.relative_to(folder)
        return path.as_posix()

    return _changed_keys(asdict(_map_paths(before, as_saved)), asdict(_map_paths(after, as_saved)))


def _changed_keys(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of `after` that differ, and of each section only the part that does."""
    changes = {}
    for key, value in after.items():
        if key in before and value == before[key]:
            continue
        is_section = value and isinstance(before.get(key), dict)
        changes[key] = _changed_keys(before[key], value) if is_section else value
    return changes


def _map_paths(config: Config, convert: Callable[[str], str]) -> Config:
    """Return the configuration with `convert` applied to each of its paths."""

    def path(value: str | None) -> str | None:
        return convert(value) if value else value

    def path_or_bundled_name(value: str | None, bundled_folder: str) -> str | None:
        is_bundled = value and value.lower() in config_names(bundled_folder)
        return value if is_bundled else path(value)

    return replace(
        config,
        model=path(config.model),
        detector=path(config.detector),
        mouths=path(config.mouths),
        avatar=path(config.avatar),
        visemes=path_or_bundled_name(config.visemes, "visemes"),
        rig=path_or_bundled_name(config.rig, "rigs"),
        lips=replace(config.lips, articulator_model=path(config.lips.articulator_model)),
    )
