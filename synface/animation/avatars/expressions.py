"""Finds a 3D model's expressions, and looks up an expression by any of its usual names."""

import re
from collections.abc import Collection, Iterable

from synface._support import schema
from synface.animation.avatars.matching import ShapeIndex
from synface.animation.avatars.model import Model
from synface.animation.avatars.names import keys_of, known_names

NEUTRAL = "neutral"  # no expression; every avatar has it
STANDARD = ("happy", "angry", "sad", "relaxed", "surprised")  # VRM 1's presets
_SYNONYMS = {
    "joy": "happy", "anger": "angry", "mad": "angry", "sorrow": "sad", "fun": "relaxed",
    "surprise": "surprised", "none": NEUTRAL, "normal": NEUTRAL, "default": NEUTRAL,
}  # fmt: skip
# The key of a shape that is there for a face tracker or for speech, and is no expression by itself.
_TRACKING_KEY = re.compile(
    r"(eye(blink|look|squint|wide)|brow(down|inner|outer)|cheek(puff|squint)|nosesneer|jaw|tongue"
    r"|mouth(close|funnel|pucker|roll|shrug|frown|dimple|stretch|press|lowerdown|upperup)"
    r"|eyeslook|viseme|vrc)\w*"
    r"|(mouth|mouthsmile|blink|look)(left|right|up|down)|(sil|aw|oy|ay|h)\d\d|sil|basis|neutral"
)
_UNNAMED = re.compile(r"\d+#\d+")

# The weight of each shape in each expression.
Expressions = dict[str, dict[str, float]]


def find_expressions(model: Model, in_use: Collection[str]) -> Expressions:
    """Return a VRM's own expressions or, if it has none, those that a model's shapes can make.

    Args:
        model: The model.
        in_use: The shapes that its rig moves, none of which is an expression by itself.
    """
    index = ShapeIndex(model)
    taken = set(in_use)
    for conventions in known_names().parts.values():
        for match in index.matches(conventions):
            taken |= match.names
    spare = [name for name in model.shapes if name not in taken and not _is_for_tracking(name)]

    own = [name for name in spare if model.shapes[name].is_expression]
    if own:
        own.sort(key=_standard_first)
        return {name: {name: 1.0} for name in own}
    expressions = _mix_standard_expressions(index)
    whole_shapes = {name for mix in expressions.values() if len(mix) == 1 for name in mix}
    for name in spare:
        if name not in whole_shapes and model.shapes[name].reach != 0:
            expressions.setdefault(name, {name: 1.0})
    return expressions


def standard_name(name: str) -> str:
    """Return one name for all spellings of an expression, such as "happy" for "Joy"."""
    key = " ".join(name.casefold().split())
    return _SYNONYMS.get(key, key)


def choose_expression(wanted: str, names: Iterable[str]) -> str:
    """Return the one of `names`, or `NEUTRAL`, that the user means by `wanted`.

    Raises:
        SynfaceError: It is none of them. The message lists them.
    """
    choices = [NEUTRAL, *names]
    for normalise in (str, str.casefold, standard_name):
        for name in choices:
            if normalise(name) == normalise(wanted):
                return name
    raise schema.unknown("expression", wanted, choices)


def _is_for_tracking(name: str) -> bool:
    whole, without_namespace, *_ = keys_of(name)
    is_known = _TRACKING_KEY.fullmatch(whole) or _TRACKING_KEY.fullmatch(without_namespace)
    return bool(is_known or _UNNAMED.fullmatch(name))


def _standard_first(name: str) -> int:
    standard = standard_name(name)
    return STANDARD.index(standard) if standard in STANDARD else len(STANDARD)


def _mix_standard_expressions(index: ShapeIndex) -> Expressions:
    """Return the expressions of `configs/avatars.yaml` for which the model has the shapes."""
    expressions = {}
    for name, mixtures in known_names().expressions.items():
        for mixture in mixtures:
            if index.find([[next(iter(mixture))]]):
                expressions[name] = {
                    shape: gain for key, gain in mixture.items() for shape in index.find([[key]])
                }
                break
    return expressions
