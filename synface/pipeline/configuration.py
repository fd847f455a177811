"""The configuration file. See docs/configuration.md."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml

from synface._support import schema
from synface._support.bundled import config_names
from synface._support.schema import Between
from synface.animation.face.settings import FaceSettings
from synface.animation.lips.settings import LipSettings
from synface.audio.samples import MAX_CHANNELS
from synface.errors import SynfaceError
from synface.recognition.gate import DEFAULT_GATE
from synface.recognition.settings import DecoderSettings, LatencyMs

Channel = Annotated[int, Between(1, MAX_CHANNELS)]
Fps = Annotated[float, Between(1, 240)]
Strictness = Annotated[float, Between(0, 1)]
ThresholdDb = Annotated[float, Between(-100, 0)] | None  # dBFS


@dataclass(frozen=True)
class View:
    """Of a 3D avatar on the page."""

    yaw: Annotated[float, Between(-180, 180)] = 0.0  # degrees
    pitch: Annotated[float, Between(-90, 90)] = 0.0
    zoom: Annotated[float, Between(0.1, 10)] = 1.0
    right: Annotated[float, Between(-20, 20)] = 0.0  # in heights of the head
    up: Annotated[float, Between(-20, 20)] = 0.0


@dataclass(frozen=True)
class Config:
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
    vtube_studio: bool | str | None = None  # true is the usual address
    vmc: bool | str | None = None
    vrchat: bool | str | None = None
    vmc_relay: str | None = None
    live_link: bool | str | None = None
    live_link_subject: str | None = None
    gate: Strictness = DEFAULT_GATE
    threshold_db: ThresholdDb = None
    detector: str | None = None

    def __post_init__(self) -> None:
        checked = schema.convert(DecoderSettings, self.decoder, "decoder")
        object.__setattr__(self, "decoder", {key: getattr(checked, key) for key in self.decoder})


ConfigSource = str | Path | Mapping[str, Any] | Config | None


def load_config(source: ConfigSource) -> Config:
    """Read a YAML file, or a mapping with the same keys. A file's paths start from its folder."""
    if source is None or isinstance(source, Config):
        return source or Config()
    if isinstance(source, Mapping):
        return schema.versioned(Config, dict(source))
    if not isinstance(source, str | Path):
        raise SynfaceError(f"config must be a path or a mapping, not {type(source).__name__}")
    if keys := schema.read_yaml(source).keys() & vars(DecoderSettings()).keys():
        raise SynfaceError(f"{source}: {schema.misplaced(min(keys), 'decoder')}")
    config = schema.load(Config, source)

    def beside(name: str | None, folder: str = "") -> str | None:
        if not name or (folder and name.lower() in config_names(folder)):
            return name
        path = Path(source).parent / Path(name).expanduser()
        return str(path) if path.suffix or path.exists() else name

    return _with_paths(config, beside)


def config_text(config: Config) -> str:
    """As a file, with only what differs from the defaults."""
    values = config_changes(Config(), config)
    return yaml.safe_dump({"version": 1} | values, sort_keys=False, allow_unicode=True)


def config_changes(before: Config, after: Config, folder: Path | None = None) -> dict[str, Any]:
    """Return the keys that differ, nested as in a file, with their values in `after`.

    Paths that lie in `folder` start from there.
    """

    def placed(name: str | None, bundled: str = "") -> str | None:
        if not name or (bundled and name.lower() in config_names(bundled)):
            return name
        path = Path(name).expanduser().absolute()
        return (path.relative_to(folder) if folder and folder in path.parents else path).as_posix()

    def changed(values: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
        return {
            key: changed(value, usual[key]) if value and isinstance(usual.get(key), dict) else value
            for key, value in values.items()
            if key not in usual or value != usual[key]
        }

    return changed(asdict(_with_paths(after, placed)), asdict(_with_paths(before, placed)))


def _with_paths(config: Config, change: Callable[..., str | None]) -> Config:
    """`change` takes a path, and the folder of `configs/` whose names may stand for one."""
    return replace(
        config,
        model=change(config.model),
        detector=change(config.detector),
        mouths=change(config.mouths),
        avatar=change(config.avatar),
        visemes=change(config.visemes, "visemes"),
        rig=change(config.rig, "rigs"),
        lips=replace(config.lips, articulator_model=change(config.lips.articulator_model)),
    )
