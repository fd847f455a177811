"""Writes the rig that was found for a model as a YAML file, for the user to edit."""

import json
import re
import textwrap

from synface.animation.avatars.avatar import find_rig
from synface.animation.avatars.model import Model
from synface.animation.lips import pose
from synface.animation.lips.rigs import ControlTerms
from synface.errors import SynfaceError

_INSTRUCTIONS = f"""\
Give each shape that should move the inputs that move it, each with a gain, and take the # from
before it. One that opens the mouth wants {{opening: 1}}; a vowel, {{aa: 1}}; shut lips,
{{closure: 1}}; a blink, under `alive`, {{blink: 1}}. Then pass this file with --rig, beside
--avatar. The inputs: opening jawbone parting {" ".join(pose.CHANNELS + pose.FACE)}."""
_COMMENT_WIDTH = 96
_SAFE_IN_OSC_ADDRESS = re.compile(r"[\w.:-]+")
_SAFE_AS_YAML_KEY = re.compile(r"\w[\w.]*")


def rig_text(model: Model) -> str:
    """Return a rig file for a model, in which the shapes that were not matched are commented out.

    Raises:
        SynfaceError: The model has no shapes at all, and no jaw bone.
    """
    if not model.shapes and "jaw" not in model.bones:
        raise SynfaceError(f"{model.name} has no morph targets or expressions to make a rig of")
    rig, _ = find_rig(model)
    alive = rig.alive or {}
    unmatched = [name for name in model.shapes if name not in rig.weights and name not in alive]

    lines = [f"# {line}" for line in textwrap.wrap(_INSTRUCTIONS, _COMMENT_WIDTH)]
    lines += ["version: 1", "weights:"]
    lines += _control_lines(rig.weights)
    lines += [f"  # {_yaml_key(name)}: {{opening: 1}}" for name in unmatched]
    lines.append("alive:" if alive else "alive: {}")
    lines += _control_lines(alive)
    if rig.signed:
        lines.append(f"signed: [{', '.join(rig.signed)}]")
    if rig.exclusive:
        lines.append(f"exclusive: [{', '.join(map(_yaml_key, rig.exclusive))}]")
    if not all(_SAFE_IN_OSC_ADDRESS.fullmatch(name) for name in model.shapes):
        lines.append("osc: {weight: /synface/weight}  # with the name as an argument")
    return "\n".join(lines) + "\n"


def _control_lines(controls: ControlTerms) -> list[str]:
    lines = []
    for name, terms in controls.items():
        gains = ", ".join(f"{term}: {gain:g}" for term, gain in terms.items())
        lines.append(f"  {_yaml_key(name)}: {{{gains}}}")
    return lines


def _yaml_key(name: str) -> str:
    """Return a name with as little quoting as YAML needs."""
    if _SAFE_AS_YAML_KEY.fullmatch(name):
        return name
    if name.isprintable():
        return "'" + name.replace("'", "''") + "'"
    return json.dumps(name)
