"""The configuration file. See docs/configuration.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from synface._support import schema
from synface._support.bundled import config_names
from synface._support.schema import Between
from synface.audio.samples import MAX_CHANNELS
from synface.errors import SynfaceError
from synface.lips.settings import LipSettings
from synface.recognition.settings import DecoderSettings, LatencyMs

Channel = Annotated[int, Between(1, MAX_CHANNELS)]
Fps = Annotated[float, Between(1, 240)]


@dataclass(frozen=True)
class Config:
    latency_ms: LatencyMs | Literal["default"] = "default"
    model: str | None = None
    visemes: str | None = None
    decoder: dict[str, Any] = field(default_factory=dict)
    lips: LipSettings = field(default_factory=LipSettings)
    rig: str | None = None
    fps: Fps | None = None
    osc: list[str] = field(default_factory=list)
    device: str | None = None
    channel: Channel | None = None
    mouths: str | None = None
    vtube_studio: bool | str | None = None  # true is the usual address
    vmc_relay: str | None = None
    live_link: bool | str | None = None
    live_link_subject: str | None = None
    gate: Annotated[float, Between(0, 1)] = 0.8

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

    return replace(
        config,
        model=beside(config.model),
        mouths=beside(config.mouths),
        visemes=beside(config.visemes, "visemes"),
        rig=beside(config.rig, "rigs"),
        lips=replace(config.lips, articulator_model=beside(config.lips.articulator_model)),
    )
