"""A training recipe: the data, the network, the augmentation and the schedule of one run.

The fields are the keys of the YAML files in `configs/recipes`, and checkpoints store them too.
"""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from synface._support import schema
from synface._support.bundled import config_names, find_config
from synface._support.schema import Between
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

Share = Annotated[float, Between(0, 1)]
Count = Annotated[int, Between(1)]


@dataclass
class Data:
    """What to train on. Paths are relative to the corpus folder, except for the two tables.

    Attributes:
        train: The training manifest, or a folder of labelled recordings.
        more: Further ones to train on.
        dev: Held-out manifests to score on.
        noise: A folder of recordings without speech.
        rooms: A folder of room impulse responses.
        music: A folder of music and game sounds without voices.
        wordless: Maps file patterns to phones, for recordings of laughs, screams and the like. The
            first pattern that matches counts, and such a file is not also used as noise.
        repeats: Maps a manifest's `source` to how often an epoch uses its clips; 1 if not listed.
        realign: Whether the teacher first moves the boundaries of the labels.
        plain_share: For `synface teach` only: the share of the clips that it uses as they are.
        changed_share: For `synface teach` only: its augmented audio, as a share of the corpus.
        visemes: The map from phones to visemes: a bundled name, or a file beside the recipe.
        articulation: The same for the articulatory features. With None, none are trained.
    """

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
    """The architecture of the live network.

    Attributes:
        width: The size of the residual stream and of each LSTM: a multiple of 32.
        blocks: The kind of each residual block, from the input on. At least one is an LSTM.
        delays: The look-ahead of each head in 10 ms frames, rising from 0.
    """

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
    """The probability that an example gets each augmentation, unless its comment says otherwise.

    An example gets at most one change of voice, of which the first to be drawn counts: `hummed`,
    `sung`, `revoiced`, `shifted`, `whispered`, `hurried`. The same holds for `measured_room`,
    `echo` and `room`. Only an unchanged voice gets `speed` and `stretched`.
    """

    speed: Share = 0.5  # speed perturbation, by 0.9 to 1.15 times
    warp: Share = 0.5  # vocal tract length perturbation: the frequency axis, by up to 8%
    equaliser: Share = 0.6  # a random frequency response
    noise: Share = 0.4  # at 3 to 30 dB SNR; a third as likely if there is music
    babble: Share = 0.0  # of those noises include 3 to 8 other speakers
    room: Share = 0.15  # mild reverberation
    telephone: Share = 0.22  # 8 kHz, a band-pass and G.711
    packet_loss: Share = 0.25  # of the telephone examples
    clipping: Share = 0.04
    noise_only: Share = 0.05  # no speech at all
    stretched: Share = 0.04  # one or two of `held_vowels` last up to 3.5 s
    synthetic: Share = 0.015  # vowels made from `formants`, in place of speech
    highest_pitch: Annotated[float, Between(100, 1000)] = 330.0  # of those vowels, in Hz
    revoiced: Share = 0.0  # another pitch, with the formants moved separately
    shifted: Share = 0.0  # pitch and formants moved together, as by a voice changer
    sung: Share = 0.0  # on a tune, with `held_vowels` drawn out
    whispered: Share = 0.0
    hurried: Share = 0.0  # faster, or sometimes slower, at the same pitch
    hummed: Share = 0.0  # the phone M, held
    instruments: Share = 0.0  # of the noises are instruments or typing
    echo: Share = 0.0  # strong reverberation, as at a far microphone
    gate: Share = 0.0  # a noise gate
    level_steps: Share = 0.0  # sudden changes of level, or a burst of loud noise
    gain_control: Share = 0.0  # a compressor, or automatic gain control
    suppression: Share = 0.0  # of noise, by spectral subtraction
    codec: Share = 0.0  # GSM, ADPCM or Opus at a low bit rate
    measured_room: Share = 0.0  # one of `data.rooms`, at a random distance
    music: Share = 0.0  # 2 to 25 dB under the voice; also of the examples without speech
    household: Share = 0.0  # of the noises are synthetic dishes, doors, claps, paper or machines
    wordless: Share = 0.0  # laughs, screams, crying, coughs, yawns and held notes
    held_vowels: list[str] = field(default_factory=list)  # the phones that may be drawn out
    # The formants of each synthetic vowel in a man's voice, in Hz.
    formants: dict[str, list[Annotated[float, Between(100, 5000)]]] = field(default_factory=dict)


@dataclass
class Schedule:
    """How long to train, in what batches, and with which optimiser and loss.

    A run is a series of rounds, each of which ends in a checkpoint. For a round, each process makes
    `groups` x `rows` augmented examples, of `chunks` x `frames` frames each. An optimiser step
    takes the next chunk of one group, so a round has `groups` x `chunks` steps.

    Attributes:
        rounds: The length of the run.
        hours: The same in hours of audio, over all processes. If it is given, it sets `rounds`.
        passes: How often each example is trained on before it is dropped.
        groups: The batches of examples that take turns within a round.
        rows: The batch size of one process, in examples.
        chunks: The pieces of an example. The recurrent state carries across them; gradients do not.
        frames: The length of a chunk, in 10 ms frames.
        rate: The peak learning rate.
        weight_decay: Decoupled, as in AdamW.
        decay_share: The last part of the run, over which the learning rate falls to 0.
        average_share: The last part of the run, whose mean weights become the model's.
        viseme_weight: Of the viseme term in the loss. The HMM state's term has a weight of 1.
        feature_weight: Of each articulatory group's term.
        teacher_weight: The share of each target that is the teacher's posterior, and not the label.
        optimiser: "muon" for the blocks' matrices with AdamW for the rest, or "adamw" for all.
        score_every: The rounds between two scorings on `data.dev`. Each also writes the model.
    """

    rounds: Count = 100
    hours: Annotated[float, Between(0.001, 1e6)] | None = None
    passes: Count = 1
    groups: Count = 16
    rows: Count = 32
    chunks: Count = 8
    frames: Annotated[int, Between(32)] = 64
    rate: Annotated[float, Between(0, 1)] = 0.003
    weight_decay: Share = 0.05
    decay_share: Annotated[float, Between(0.01, 1)] = 0.7
    average_share: Share = 0.0
    viseme_weight: Annotated[float, Between(0)] = 1.0
    feature_weight: Annotated[float, Between(0)] = 0.1
    teacher_weight: Share = 0.0
    optimiser: Literal["muon", "adamw"] = "muon"
    score_every: Count = 10

    @property
    def round_hours(self) -> float:
        """The audio that one process trains on in a round."""
        return self.groups * self.rows * self.chunks * self.frames / FRAME_RATE / 3600

    def shared_by(self, processes: int) -> "Schedule":
        """Return the schedule with the rounds that so many processes need for `hours`, if set."""
        if self.hours is None:
            return self
        return replace(self, rounds=max(round(self.hours / processes / self.round_hours), 1))


@dataclass
class Recipe:
    """All the settings of a training run.

    Attributes:
        seed: Fixes the initial weights and every example.
        finish: Whether the model gets its own penalties, presets, calibration and ONNX mouth.
    """

    seed: Annotated[int, Between(0)] = 0
    finish: bool = False
    data: Data = field(default_factory=Data)
    network: NetworkShape = field(default_factory=NetworkShape)
    augment: Augment = field(default_factory=Augment)
    schedule: Schedule = field(default_factory=Schedule)


def load_recipe(name: str) -> Recipe:
    """Read a bundled recipe by its name, or a file by its path.

    A recipe that `extends` a bundled one inherits its keys, and replaces them one by one within
    each section.

    Raises:
        SynfaceError: There is no such recipe, or a key or a value is wrong.
    """
    path = find_config("recipes", "recipe", name)
    settings = schema.read_yaml(path)
    try:
        recipe = schema.versioned(Recipe, _with_inherited_keys(settings), also=("extends",))
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None
    for key in ("visemes", "articulation"):
        table = getattr(recipe.data, key)
        if table and Path(table).suffix:  # a file beside the recipe, and not a bundled name
            setattr(recipe.data, key, str((path.parent / table).resolve()))
    return recipe


def _with_inherited_keys(settings: dict[str, Any]) -> dict[str, Any]:
    """Take `extends` out of a recipe's settings, and lay the others over the recipe it names."""
    parent = schema.convert(str | None, settings.pop("extends", None), "extends")
    if parent and parent not in config_names("recipes"):
        raise schema.unknown("bundled recipe", parent, config_names("recipes"))
    merged: dict[str, Any] = asdict(load_recipe(parent)) if parent else {}
    if parent and isinstance(settings.get("schedule"), dict) and "rounds" in settings["schedule"]:
        merged["schedule"]["hours"] = None  # which would otherwise overrule them
    for key, value in settings.items():
        is_section = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if is_section else value
    return merged
