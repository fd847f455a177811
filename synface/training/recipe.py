"""A training recipe. `configs/recipes/english.yaml` explains each key."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from synface._support import schema
from synface._support.bundled import config_names, find_config
from synface._support.schema import Between
from synface.errors import SynfaceError

Share = Annotated[float, Between(0, 1)]
Count = Annotated[int, Between(1)]


@dataclass
class Data:
    train: str = "train.jsonl.gz"
    more: list[str] = field(default_factory=list)
    dev: list[str] = field(default_factory=list)
    noise: str | None = None
    rooms: str | None = None
    music: str | None = None
    wordless: dict[str, str] = field(default_factory=dict)
    repeats: dict[str, Annotated[float, Between(0, 100)]] = field(default_factory=dict)
    realign: bool = False
    plain_share: Annotated[float, Between(0.01, 1)] = 1.0
    changed_share: Annotated[float, Between(0.01, 10)] = 0.25
    visemes: str = "english"
    articulation: str | None = "english"


@dataclass
class NetworkShape:
    width: Annotated[int, Between(32, 1024)] = 192
    blocks: list[Literal["lstm", "mlp"]] = field(default_factory=lambda: ["lstm", "lstm"])
    delays: list[Annotated[int, Between(0, 29)]] = field(default_factory=lambda: [0, 1, 2, 3, 4])

    def __post_init__(self) -> None:
        if self.width % 32:
            nearest = round(self.width / 32) * 32
            raise SynfaceError(f"network.width must be a multiple of 32; the nearest is {nearest}")
        if self.delays[:1] != [0] or self.delays != sorted(set(self.delays)):
            raise SynfaceError("network.delays must rise from 0")
        if "lstm" not in self.blocks:
            raise SynfaceError("network.blocks needs at least one lstm")


@dataclass
class Augment:
    speed: Share = 0.5
    warp: Share = 0.5
    equaliser: Share = 0.6
    noise: Share = 0.4
    babble: Share = 0.0
    room: Share = 0.15
    telephone: Share = 0.22
    packet_loss: Share = 0.25
    clipping: Share = 0.04
    noise_only: Share = 0.05
    stretched: Share = 0.04
    synthetic: Share = 0.015
    highest_pitch: Annotated[float, Between(100, 1000)] = 330.0
    revoiced: Share = 0.0
    shifted: Share = 0.0
    sung: Share = 0.0
    whispered: Share = 0.0
    hurried: Share = 0.0
    hummed: Share = 0.0
    instruments: Share = 0.0
    echo: Share = 0.0
    gate: Share = 0.0
    level_steps: Share = 0.0
    gain_control: Share = 0.0
    suppression: Share = 0.0
    codec: Share = 0.0
    measured_room: Share = 0.0
    music: Share = 0.0
    household: Share = 0.0
    wordless: Share = 0.0
    held_vowels: list[str] = field(default_factory=list)
    formants: dict[str, list[Annotated[float, Between(100, 5000)]]] = field(default_factory=dict)


@dataclass
class Schedule:
    rounds: Count = 100
    passes: Count = 1
    groups: Count = 16
    rows: Count = 32
    chunks: Count = 8
    frames: Annotated[int, Between(32)] = 64
    rate: Annotated[float, Between(0, 1)] = 0.003
    weight_decay: Share = 0.05
    decay_share: Annotated[float, Between(0.01, 1)] = 0.7
    viseme_weight: Annotated[float, Between(0)] = 1.0
    feature_weight: Annotated[float, Between(0)] = 0.1
    teacher_weight: Share = 0.0
    optimiser: Literal["muon", "adamw"] = "muon"
    score_every: Count = 10


@dataclass
class Recipe:
    seed: Annotated[int, Between(0)] = 0
    data: Data = field(default_factory=Data)
    network: NetworkShape = field(default_factory=NetworkShape)
    augment: Augment = field(default_factory=Augment)
    schedule: Schedule = field(default_factory=Schedule)


def load_recipe(name: str) -> Recipe:
    """A bundled recipe or a file. With `extends`, its keys replace those of a bundled one."""
    path = find_config("recipes", "recipe", name)
    own = schema.read_yaml(path)
    try:
        parent = schema.convert(str | None, own.pop("extends", None), "extends")
        if parent and parent not in config_names("recipes"):
            raise schema.unknown("bundled recipe", parent, config_names("recipes"))
        data: dict[str, Any] = asdict(load_recipe(parent)) if parent else {}
        for key, value in own.items():
            sections = isinstance(value, dict) and isinstance(data.get(key), dict)
            data[key] = data[key] | value if sections else value
        recipe = schema.versioned(Recipe, data, also=("extends",))
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None
    for key in ("visemes", "articulation"):  # a file is beside the recipe
        if (table := getattr(recipe.data, key)) and Path(table).suffix:
            setattr(recipe.data, key, str((path.parent / table).resolve()))
    return recipe
