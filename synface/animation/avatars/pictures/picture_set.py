"""Reads a folder of pictures, and says which to stack for each expression, mouth and blink."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from synface.animation.avatars.expressions import NEUTRAL, standard_name
from synface.animation.avatars.pictures.eyelids import extract_eyelids
from synface.animation.avatars.pictures.files import Picture, Size, list_files, read_picture
from synface.animation.avatars.pictures.mouth_rig import is_shut, make_mouth_rig, nearest_mouth
from synface.animation.avatars.pictures.naming import read_roles
from synface.animation.avatars.pictures.roles import ANY, BASE, CLOSED, UNUSED, Role
from synface.animation.lips.rigs import Rig
from synface.errors import SynfaceError

log = logging.getLogger("synface")

BOUNCE_HEIGHT = 0.03  # of the canvas; a bouncing avatar rests this much lower, and rises to talk
BOUNCE_SECONDS = 0.1  # that it takes to rise or to sink
_NAMING_ADVICE = (
    "name them open and closed, by vowel (A, I, U, E, O), by viseme (aa, PP) or by Rhubarb's "
    "letters"
)


class PictureFile(NamedTuple):
    """One file of a folder.

    Attributes:
        role: What it shows, and its name.
        picture: Its contents, or None if they cannot be read.
        fault: Why it is not shown, or "" if it is, or if the user said not to use it.
    """

    role: Role
    picture: Picture | None
    fault: str = ""

    @property
    def is_used(self) -> bool:
        """Whether the avatar shows it."""
        return not self.fault and self.role.mouth != UNUSED


class PictureFolder(NamedTuple):
    """The files of a folder, and whether their mouths are Rhubarb's or Preston Blair's shapes."""

    files: list[PictureFile]
    has_rhubarb_shapes: bool


class Stacks(NamedTuple):
    """The pictures of one mouth in one expression, from the bottom up, each centred."""

    eyes_open: list[Picture]
    blinking: list[Picture]


@dataclass(frozen=True)
class PictureSet:
    """An avatar that is made of pictures.

    Attributes:
        size: The canvas, which is as wide as the widest picture and as high as the highest.
        rig: A rig of shapes, which chooses the mouth.
        stacks: By expression, `NEUTRAL` first, and then by the rig's shape.
        warnings: What the user should know of the set as a whole.
    """

    size: Size
    rig: Rig
    stacks: dict[str, dict[str, Stacks]]
    warnings: list[str]

    @property
    def resting_mouth(self) -> str:
        """The rig's shape for silence."""
        return next(mouth for mouth, sounds in self.rig.shapes.items() if "sil" in sounds)

    @property
    def expressions(self) -> list[str]:
        """The names of its expressions, without `NEUTRAL`."""
        return [name for name in self.stacks if name != NEUTRAL]

    @property
    def can_blink(self) -> bool:
        """Whether any of its pictures has its eyes shut."""
        return any(stacks.blinking != stacks.eyes_open for stacks in self._all_stacks())

    @cached_property
    def pictures(self) -> list[Picture]:
        """Each picture that it shows, once."""
        layers = (layer for stacks in self._all_stacks() for stack in stacks for layer in stack)
        return list(dict.fromkeys(layers))

    def _all_stacks(self) -> list[Stacks]:
        return [stacks for by_mouth in self.stacks.values() for stacks in by_mouth.values()]


def load_pictures(folder: str | Path, chosen: Iterable[Role] = ()) -> PictureSet:
    """Read a folder as `read_folder` does, log a warning for each fault, and return its set.

    Raises:
        SynfaceError: It is not a folder, or its pictures cannot make a mouth move.
    """
    folder = Path(folder).expanduser()
    contents = read_folder(folder, chosen)
    for file in contents.files:
        if file.fault:
            log.warning("warning: cannot use %s: %s", folder / file.role.file, file.fault)
    try:
        pictures = make_picture_set(contents)
    except SynfaceError as error:
        raise SynfaceError(
            f"cannot use the pictures in {folder}: {error}; {_NAMING_ADVICE}"
        ) from None
    for warning in pictures.warnings:
        log.warning("warning: %s: %s", folder, warning)
    return pictures


def read_folder(folder: Path, chosen: Iterable[Role] = ()) -> PictureFolder:
    """Read each file of a folder, and give it a role.

    Args:
        folder: Holds the pictures, of which some may be in subfolders.
        chosen: The roles that the user has given to some of the files, in place of their names'.

    Raises:
        SynfaceError: It is not a folder, or holds too many files.
    """
    pictures = {}
    unreadable = []
    for name in list_files(folder):
        try:
            pictures[name] = read_picture(folder, name)
        except SynfaceError as error:
            unreadable.append(PictureFile(Role(name, UNUSED), None, str(error)))
    named, has_rhubarb_shapes = read_roles(list(pictures))
    chosen_roles = {role.file: role for role in chosen if role.file in pictures}

    files = {}
    holders: dict[tuple[str, str, str], str] = {}  # the file in each slot
    for role in [*chosen_roles.values(), *(r for r in named if r.file not in chosen_roles)]:
        if not role.expression.strip() or standard_name(role.expression) == NEUTRAL:
            role = replace(role, expression=NEUTRAL)
        fault = ""
        if role.mouth != UNUSED:
            holder = holders.setdefault(role.slot, role.file)
            if holder != role.file:
                fault = f"{holder} has the same role"
        elif role.file not in chosen_roles:
            fault = "its name does not say what it shows"
        files[role.file] = PictureFile(role, pictures[role.file], fault)
    return PictureFolder([*(files[name] for name in pictures), *unreadable], has_rhubarb_shapes)


def make_picture_set(folder: PictureFolder) -> PictureSet:
    """Make an avatar of a folder's usable files.

    Raises:
        SynfaceError: They cannot make a mouth move. The message says what is missing.
    """
    used = [(file.role, file.picture) for file in folder.files if file.is_used and file.picture]
    faces: dict[str, _Face] = {}
    for role, picture in used:
        face = faces.setdefault(role.expression, _Face({}, {}))
        (face.blinking if role.is_blink else face.eyes_open)[role.mouth] = picture
    faces = _with_neutral_first(faces)
    neutral = faces[NEUTRAL]
    _check_mouth_moves(neutral)
    faces = {name: face.completed_from(neutral) for name, face in faces.items()}

    widths, heights = zip(*(picture.size for _, picture in used), strict=True)
    size = (max(widths), max(heights))
    mouths = {mouth for face in faces.values() for mouth in face.mouths()}
    rig = make_mouth_rig(sorted(mouths), folder.has_rhubarb_shapes)
    stacks = {name: face.stacks(rig.names, size) for name, face in faces.items()}
    warnings = []
    for name, face in faces.items():
        where = "" if name == NEUTRAL else f" in the expression {name}"
        if len(face.mouths()) < 2:
            warnings.append(f"the mouth cannot move{where}, which has only one picture of it")
        elif not any(map(is_shut, face.mouths())):
            warnings.append(f"the mouth will never shut{where}: no picture shows it closed")
    return PictureSet(size, rig, stacks, warnings)


class _Face(NamedTuple):
    """The pictures of one expression, by their roles' `mouth`."""

    eyes_open: dict[str, Picture]
    blinking: dict[str, Picture]

    def mouths(self) -> set[str]:
        """Return the mouths that it can show. With no closed one, the base's own counts."""
        mouths = (self.eyes_open.keys() | self.blinking.keys()) - {ANY, BASE}
        if BASE in self.eyes_open and not any(map(is_shut, mouths)):
            mouths.add(BASE)
        return mouths

    def completed_from(self, neutral: "_Face") -> "_Face":
        """Return it with the neutral face's base, or its mouths, if it has none of its own."""
        has_mouths = bool(self.mouths() - {BASE})
        borrowed = {
            mouth: picture
            for mouth, picture in neutral.eyes_open.items()
            if mouth in (BASE, ANY) or not has_mouths
        }
        shares_base = BASE in borrowed and BASE not in self.eyes_open
        blinking = self.blinking or (neutral.blinking if shares_base else {})
        return _Face(borrowed | self.eyes_open, blinking)

    def stacks(self, shapes: list[str], canvas: Size) -> dict[str, Stacks]:
        """Return the pictures to show for each of the rig's shapes."""
        mouths = {shape: nearest_mouth(shape, self.mouths()) for shape in shapes}
        base = [self.eyes_open[BASE]] if BASE in self.eyes_open else []
        eyes = [self.eyes_open[ANY]] if ANY in self.eyes_open else []
        needs_eyelids = set(mouths.values()) - self.blinking.keys()
        eyelids = self._eyelids(canvas) if needs_eyelids else []
        stacks = {}
        for shape, mouth in mouths.items():
            own = [] if mouth == BASE else [self.eyes_open.get(mouth) or self.blinking[mouth]]
            if mouth == BASE and BASE in self.blinking:
                blinking = [self.blinking[BASE]]
            elif mouth in self.blinking:
                blinking = [*base, self.blinking[mouth]]
            else:
                blinking = base + own + (eyelids or eyes)
            stacks[shape] = Stacks(base + own + eyes, blinking)
        return stacks

    def _eyelids(self, canvas: Size) -> list[Picture]:
        """Return a layer that shuts the eyes over any mouth, or none if no picture shows them."""
        shut = [picture for mouth, picture in self.eyes_open.items() if is_shut(mouth)]
        for mouth in (ANY, BASE):
            if mouth in self.blinking:
                return [extract_eyelids(self.blinking[mouth], shut, canvas)]
        pairs = self.blinking.keys() & self.eyes_open.keys()
        if not pairs:
            return []
        mouth = nearest_mouth(CLOSED, pairs)
        return [extract_eyelids(self.blinking[mouth], [self.eyes_open[mouth]], canvas)]


def _with_neutral_first(faces: dict[str, _Face]) -> dict[str, _Face]:
    """Put the neutral face first. If it has no mouth, the fullest other one stands in for it."""
    neutral = faces.get(NEUTRAL, _Face({}, {}))
    others = {name: face for name, face in faces.items() if name != NEUTRAL}
    if not neutral.mouths() - {BASE}:
        fullest_first = sorted(others, key=lambda name: -len(others[name].mouths()))
        neutral = others[fullest_first[0]].completed_from(neutral) if fullest_first else neutral
    return {NEUTRAL: neutral, **others}


def _check_mouth_moves(face: _Face) -> None:
    mouths = face.mouths()
    if not mouths:
        raise SynfaceError("no picture is known to show a mouth")
    if all(map(is_shut, mouths)):
        raise SynfaceError("no picture shows the mouth open")
    if len(mouths) == 1:
        raise SynfaceError("no picture shows the mouth closed")
