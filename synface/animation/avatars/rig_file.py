"""A rig for one model, as a file to edit."""

import json
import re
import textwrap

from synface.animation.avatars.model import Model
from synface.animation.avatars.mouth import find_rig
from synface.animation.lips import pose
from synface.animation.lips.rigs import Sums
from synface.errors import SynfaceError

_HELP = f"""\
Give each shape that should move the inputs that move it, each with a gain, and take the # from
before it. One that opens the mouth wants {{opening: 1}}; a vowel, {{aa: 1}}; shut lips,
{{closure: 1}}; a blink, under `alive`, {{blink: 1}}. Then pass this file with --rig, beside
--avatar. The inputs: opening jawbone parting {" ".join(pose.CHANNELS + pose.FACE)}."""


def rig_text(model: Model) -> str:
    if not model.shapes:
        raise SynfaceError(f"{model.name} has no morph targets or expressions to make a rig of")
    rig, _ = find_rig(model)
    alive = rig.alive or {}
    others = [name for name in model.shapes if name not in rig.weights and name not in alive]
    lines = [
        *(f"# {line}" for line in textwrap.wrap(_HELP, 96)),
        "version: 1",
        "weights:",
        *_rows(rig.weights),
        *(f"  # {_quoted(name)}: {{opening: 1}}" for name in others),
        "alive:" if alive else "alive: {}",
        *_rows(alive),
        *([f"signed: [{', '.join(rig.signed)}]"] if rig.signed else []),
    ]
    if not all(re.fullmatch(r"[\w.:-]+", name) for name in model.shapes):
        lines.append("osc: {weight: /synface/weight}  # with the name as an argument")
    return "\n".join(lines) + "\n"


def _rows(sums: Sums) -> list[str]:
    return [
        f"  {_quoted(name)}: {{{', '.join(f'{term}: {gain:g}' for term, gain in terms.items())}}}"
        for name, terms in sums.items()
    ]


def _quoted(name: str) -> str:
    if re.fullmatch(r"\w[\w.]*", name):
        return name
    return "'" + name.replace("'", "''") + "'" if name.isprintable() else json.dumps(name)
