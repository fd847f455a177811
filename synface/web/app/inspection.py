"""Loads an avatar of the library, and describes it and its faults for the app's page."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from synface._support.text import reason
from synface.animation.avatars.avatar import NoMouthError, make_avatar
from synface.animation.avatars.model import Model, load_model
from synface.animation.avatars.mouth import Rank, find_mouth_sets
from synface.animation.avatars.pictures.picture_set import (
    PictureFile,
    PictureFolder,
    make_picture_set,
    read_folder,
)
from synface.animation.avatars.pictures.roles import mouth_choices
from synface.animation.lips.rigs import Rig, load_rig
from synface.errors import SynfaceError
from synface.web.app.state import Entry
from synface.web.look import Look

_OPEN_MOUTH = {"aa": 1.0, "jaw": 0.9, "opening": 0.9, "jawbone": 0.9, "one": 1.0}  # a rig's inputs


@dataclass(frozen=True)
class Inspection:
    """An avatar that has been loaded as far as it could be.

    Attributes:
        fingerprint: What it was loaded from, as `fingerprint_of` gives it.
        look: The face. It has a `problem` if it cannot be shown.
        model: Its 3D model, if that could be read.
        folder: Its pictures, if their folder could be read.
    """

    fingerprint: object
    look: Look
    model: Model | None = None
    folder: PictureFolder | None = None

    def describe(self) -> dict[str, Any]:
        """Return what the page shows of it. `Details` in static/editor.js lists the fields."""
        look = self.look
        files = self.folder.files if self.folder else []
        return {
            "look": look.description,
            "problem": look.problem,
            "found": look.avatar.found if look.avatar else "",
            "warnings": look.pictures.warnings if look.pictures else [],
            "openMouth": _open_mouth(look.avatar.rig) if look.avatar else None,
            "mouthSets": _mouth_sets(self.model) if self.model else [],
            "shapes": list(self.model.shapes) if self.model else [],
            "pictures": list(map(_describe_file, files)),
            "mouthChoices": list(mouth_choices().items()) if files else [],
        }


def fingerprint_of(entry: Entry, path: Path) -> object:
    """Return a value that changes whenever an entry would have to be loaded again."""
    stamps = []
    with suppress(OSError):
        for file in [path] if entry.is_model else sorted(path.glob("*")):
            status = file.stat()
            stamps.append((file, status.st_mtime_ns, status.st_size))
    return path, stamps, entry.mouth_shapes, entry.picture_roles, entry.bounce


def inspect(entry: Entry, path: Path, rig: str | None) -> Inspection:
    """Load an entry from its model or its folder. A fault becomes the look's `problem`.

    Args:
        entry: Gives its settings.
        path: Its model or its folder.
        rig: The configuration's rig, which is used if it is written for this model.
    """
    fingerprint = fingerprint_of(entry, path)
    model = None
    folder = None
    try:
        if entry.is_model:
            model = load_model(path)
            look = Look(make_avatar(model, load_rig(rig) if rig else None, entry.mouth_shapes))
        else:
            folder = read_folder(path, entry.picture_roles)
            look = Look(pictures=make_picture_set(folder), bounces=entry.bounce)
    except NoMouthError:
        look = Look(problem=_no_mouth_advice(path.name, bool(model and model.shapes)))
    except (SynfaceError, OSError) as error:
        if folder:
            problem = f"{error}. Drop the missing picture, or choose below what each one shows"
        else:
            problem = reason(error).replace(str(path), path.name if entry.is_model else entry.name)
        look = Look(problem=problem)
    except MemoryError:
        look = Look(problem=f"there is not enough memory for {entry.name}")
    _ = look.description  # now, since it hashes the files, and this is not the server's thread
    return Inspection(fingerprint, look, model, folder)


def _no_mouth_advice(name: str, has_shapes: bool) -> str:
    if has_shapes:
        return f"found no mouth in {name}. If one of its shapes opens the mouth, choose that below"
    return f"found no mouth in {name}: it has no shape keys and no jaw bone. Export it with those"


def _open_mouth(rig: Rig) -> dict[str, float]:
    """Return the weights of a wide "ah", with which the page checks that the mouth opens."""
    weights = {}
    for control, terms in rig.weights.items():
        total = 0.0
        for term, gain in terms.items():
            for factor in term.split("*"):
                gain *= _OPEN_MOUTH.get(factor.strip(), 0.0)
            total += gain
        weights[control] = min(max(total, 0.0), 1.0)
    return weights


def _mouth_sets(model: Model) -> list[tuple[str, str]]:
    """Return the id and the label of each set of mouth shapes, the best first."""
    return [
        (mouth.id, mouth.description + " (hardly opens)" * (mouth.rank is Rank.HARDLY_OPENS))
        for mouth in find_mouth_sets(model)
    ]


def _describe_file(file: PictureFile) -> dict[str, Any]:
    return asdict(file.role) | {"fault": file.fault, "isReadable": file.picture is not None}
