"""Reads and writes confusion files.

Such a file is versioned JSON with a confusion model and, for a face, its lip reader. Loading one
runs no code. docs/channels.md describes the format.
"""

import json
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from synface._support import schema
from synface._support.atomic import replacing
from synface._support.bundled import MODELS
from synface._support.text import read_text, reason
from synface.errors import SynfaceError
from synface.words.alphabet import GAP, PAUSE, Phones, format_phones, parse_phones
from synface.words.confusions import Confusions, Row
from synface.words.lip_reader import READER_STATES, LipReader

FORMAT = "synface-confusions"
VERSION = 1
BUNDLED_CHANNELS = ("ear", "lips", "cues")
_MAX_COST = 1000.0
# What parsing can raise when the JSON has the wrong structure.
_DAMAGE = (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError)


@dataclass(frozen=True)
class ConfusionChannel:
    """A way for speech to reach a recogniser, by sound or through a rig, and what it confuses.

    Attributes:
        confusions: The cost of each phone being recognised as each other.
        reader: What recognises phones from the rig's weights. None for sound.
        controls: The names of those weights, in the order of the reader's input columns.
    """

    confusions: Confusions
    reader: LipReader | None = None
    controls: tuple[str, ...] = ()


def load_channel(name: str | Path) -> ConfusionChannel:
    """Load one of `BUNDLED_CHANNELS` by its name, in any case, or else a confusion file.

    Raises:
        SynfaceError: The name is unknown, or the file is unreadable, damaged or of another version.
    """
    lower_name = str(name).lower()
    path = MODELS / f"{lower_name}.confusions" if lower_name in BUNDLED_CHANNELS else Path(name)
    is_bare_name = len(path.parts) == 1 and not path.suffix
    if is_bare_name and not path.exists():
        raise schema.unknown("channel", str(name), BUNDLED_CHANNELS)
    text = read_text(path)
    try:
        return _parse_channel(json.loads(text))
    except SynfaceError as error:
        raise SynfaceError(f"cannot use {path}: {error}") from None
    except _DAMAGE as error:
        raise SynfaceError(f"{path} is damaged or not a confusion file ({reason(error)})") from None


def save_channel(channel: ConfusionChannel, path: str | Path) -> None:
    """Write a confusion file, with costs to 3 decimals and the reader to 4 significant digits."""
    rows = {format_phones(unit): _format_row(row) for unit, row in channel.confusions.rows.items()}
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "costs": rows}
    if channel.reader:
        arrays = {field.name: getattr(channel.reader, field.name) for field in fields(LipReader)}
        rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
        content["controls"] = channel.controls
        content["reader"] = {name: rounded(array).tolist() for name, array in arrays.items()}
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, separators=(",", ":")) + "\n", "utf-8")


def _format_row(row: Row) -> dict[str, float]:
    # Adding 0.0 turns -0.0 into 0.0.
    return {format_phones(outcome): round(cost, 3) + 0.0 for outcome, cost in row.items()}


def _parse_channel(content: Any) -> ConfusionChannel:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise SynfaceError("it is not a confusion file")
    if (version := content["version"]) != VERSION:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads {VERSION})")
    rows = {_parse_unit(unit): _parse_row(unit, row) for unit, row in content["costs"].items()}
    if "reader" not in content:
        return ConfusionChannel(Confusions(rows))
    controls = tuple(map(str, content["controls"]))
    reader = _parse_reader(content["reader"], len(controls))
    return ConfusionChannel(Confusions(rows), reader, controls)


def _parse_unit(text: str) -> Phones:
    """Read a row's key: no phone, one, or one between two neighbours. `#` is a word's edge."""
    names = text.split()
    if len(names) == 3:
        left, right = (GAP if name == "#" else parse_phones(name)[0] for name in names[::2])
        return bytes([left, *parse_phones(names[1]), right])
    if len(names) > 1:
        raise SynfaceError(f"the row {text!r} must name one phone, three or none")
    return parse_phones(text)


def _parse_row(unit: str, costs: dict[str, Any]) -> Row:
    row = {parse_phones(outcome): float(cost) for outcome, cost in costs.items()}
    if not all(math.isfinite(cost) and 0 <= cost <= _MAX_COST for cost in row.values()):
        raise SynfaceError(f"the costs of {unit!r} must be from 0 to {_MAX_COST:g}")
    if not unit.strip() and any(len(outcome) != 1 for outcome in row):
        raise SynfaceError("an insertion must be of one phone")
    return row


def _parse_reader(lists: dict[str, Any], control_count: int) -> LipReader:
    """Make a lip reader from nested lists, after checking their shapes and ranges."""
    arrays = {field.name: np.array(lists[field.name], np.float32) for field in fields(LipReader)}
    components = len(arrays["spread"]) // 3
    features = 3 * components  # each with its delta and its delta-delta
    states = (PAUSE + 1, READER_STATES)
    gaussians = (len(arrays["weights"]), *states)
    shapes = {
        "centre": (control_count,),
        "basis": (control_count, components),
        "spread": (features,),
        "weights": gaussians,
        "means": (*gaussians, features),
        "variances": (*gaussians, features),
        "stay": states,
        "bigram": (PAUSE + 1, PAUSE + 1),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shape}")
    must_be_positive = [arrays[name] for name in ("spread", "variances", "stay", "bigram")]
    must_be_positive.append(1 - arrays["stay"])
    if min(array.min() for array in must_be_positive) <= 0 or arrays["weights"].min() < 0:
        raise SynfaceError("it is damaged: a probability or variance is out of range")
    return LipReader(**arrays)
