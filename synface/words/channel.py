"""The confusion file: versioned JSON with a confusion model and, for a face, its lip reader.

docs/words.md describes it. Loading one runs no code.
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
from synface.words.alphabet import GAP, PAUSE, Phones, parse_phones, spell
from synface.words.confusions import Confusions, Row
from synface.words.lip_reader import STATES, LipReader

FORMAT, VERSION = "synface-confusions", 1
BUNDLED = ("ear", "lips", "cues")
_MAX_COST = 1000.0


@dataclass(frozen=True)
class ConfusionChannel:
    """A way for speech to reach a reader, and what gets confused on that way."""

    confusions: Confusions
    reader: LipReader | None = None  # None for sound
    controls: tuple[str, ...] = ()  # of the rig that the reader watches


def load_channel(name: str | Path) -> ConfusionChannel:
    """One of `BUNDLED`, or a file."""
    path = (
        MODELS / f"{str(name).lower()}.confusions" if str(name).lower() in BUNDLED else Path(name)
    )
    if len(path.parts) == 1 and not path.suffix and not path.exists():
        raise schema.unknown("channel", str(name), BUNDLED)
    text = read_text(path)
    try:
        return _channel(json.loads(text))
    except SynfaceError as error:
        raise SynfaceError(f"cannot use {path}: {error}") from None
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise SynfaceError(f"{path} is damaged or not a confusion file ({reason(error)})") from None


def save_channel(channel: ConfusionChannel, path: str | Path) -> None:
    rows = {
        spell(unit): {spell(got): round(cost, 3) + 0.0 for got, cost in row.items()}
        for unit, row in channel.confusions.rows.items()
    }
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "costs": rows}
    if channel.reader:
        arrays = {field.name: getattr(channel.reader, field.name) for field in fields(LipReader)}
        short = np.vectorize(lambda value: float(f"{value:.4g}"))
        content["controls"] = channel.controls
        content["reader"] = {name: short(array).tolist() for name, array in arrays.items()}
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, separators=(",", ":")) + "\n", "utf-8")


def _channel(content: Any) -> ConfusionChannel:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise SynfaceError("it is not a confusion file")
    if (version := content["version"]) != VERSION:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads {VERSION})")
    model = Confusions({_unit(unit): _row(unit, row) for unit, row in content["costs"].items()})
    if "reader" not in content:
        return ConfusionChannel(model)
    controls = tuple(map(str, content["controls"]))
    return ConfusionChannel(model, _reader(content["reader"], len(controls)), controls)


def _unit(text: str) -> Phones:
    names = text.split()
    if len(names) == 3:
        left, right = (GAP if n == "#" else parse_phones(n)[0] for n in names[::2])
        return bytes([left, *parse_phones(names[1]), right])
    if len(names) > 1:
        raise SynfaceError(f"the row {text!r} must name one phone, three or none")
    return parse_phones(text)


def _row(unit: str, costs: dict[str, Any]) -> Row:
    row = {parse_phones(got): float(cost) for got, cost in costs.items()}
    if not all(math.isfinite(cost) and 0 <= cost <= _MAX_COST for cost in row.values()):
        raise SynfaceError(f"the costs of {unit!r} must be from 0 to {_MAX_COST:g}")
    if not unit.strip() and any(len(got) != 1 for got in row):
        raise SynfaceError("an insertion must be of one phone")
    return row


def _reader(lists: dict[str, Any], controls: int) -> LipReader:
    arrays = {field.name: np.array(lists[field.name], np.float32) for field in fields(LipReader)}
    components, states = len(arrays["spread"]) // 3, (PAUSE + 1, STATES)
    gaussians = (len(arrays["weights"]), *states)
    shapes = {
        "centre": (controls,), "basis": (controls, components), "spread": (3 * components,),
        "weights": gaussians, "means": (*gaussians, 3 * components),
        "variances": (*gaussians, 3 * components), "stay": states, "bigram": (PAUSE + 1,) * 2,
    }  # fmt: skip
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shape}")
    positive = [arrays[name] for name in ("spread", "variances", "stay", "bigram")]
    if min(a.min() for a in [*positive, 1 - arrays["stay"]]) <= 0 or arrays["weights"].min() < 0:
        raise SynfaceError("it is damaged: a probability or variance is out of range")
    return LipReader(**arrays)
