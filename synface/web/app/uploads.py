"""Saves the files that were dropped on the page, and works out which set some pictures join."""

import itertools
import re
import unicodedata
from pathlib import Path

from aiohttp import BodyPartReader, web

from synface.animation.avatars.glb import MAX_MODEL_BYTES, TOO_LARGE
from synface.animation.avatars.pictures.files import MAX_FILES
from synface.animation.avatars.pictures.naming import read_roles
from synface.animation.avatars.pictures.picture_set import PictureFolder
from synface.animation.avatars.pictures.roles import UNUSED
from synface.errors import SynfaceError

_FORM_OVERHEAD_BYTES = 100_000  # allowed for an upload's multipart headers
_CHUNK_BYTES = 1 << 18
_MAX_NAME_LENGTH = 60
_UNUSABLE_NAME = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|$")  # reserved, or empty


async def save_upload(request: web.Request, folder: Path) -> None:
    """Write a multipart form's files into a folder. Of two with one name, the second is numbered.

    Raises:
        SynfaceError: They are too many, or too large in all.
    """
    if (request.content_length or 0) > MAX_MODEL_BYTES + _FORM_OVERHEAD_BYTES:
        raise SynfaceError(TOO_LARGE)
    file_count = 0
    total_bytes = 0
    async for part in await request.multipart():
        if not isinstance(part, BodyPartReader) or file_count == MAX_FILES:
            raise SynfaceError(f"drop a model, or up to {MAX_FILES} pictures")
        file_count += 1
        with _free_path(folder, safe_name(part.filename or "")).open("wb") as out:
            while chunk := await part.read_chunk(_CHUNK_BYTES):
                total_bytes += out.write(chunk)
                if total_bytes > MAX_MODEL_BYTES:
                    raise SynfaceError(TOO_LARGE)


def move_pictures(source: Path, target: Path) -> None:
    """Move the files of one folder into another, where none takes another's place.

    Raises:
        SynfaceError: They would be too many.
    """
    files = list(source.iterdir())
    if len(files) + len(list(target.iterdir())) > MAX_FILES:
        raise SynfaceError(f"an avatar has at most {MAX_FILES} pictures")
    for file in files:
        file.rename(_free_path(target, file.name))


def belongs_with(dropped: PictureFolder, existing: PictureFolder, is_finished: bool) -> bool:
    """Return whether some pictures that make no avatar by themselves should join a set.

    They never take a role that is filled. A set that already works takes only those whose names
    are understood, and that are of the same size as one of its own.
    """
    old_names = [file.role.file for file in existing.files]
    new_names = [file.role.file for file in dropped.files]
    roles, _ = read_roles([*old_names, *new_names])
    understood = [role for role in roles[len(old_names) :] if role.mouth != UNUSED]
    used = [file for file in existing.files if file.is_used]
    filled = {file.role.slot for file in used}
    if set(old_names) & set(new_names) or any(role.slot in filled for role in understood):
        return False
    if not is_finished:
        return bool(used) == bool(understood)
    sizes = {file.picture.size for file in used if file.picture}
    has_same_size = all(file.picture and file.picture.size in sizes for file in dropped.files)
    return has_same_size and len(understood) == len(new_names)


def safe_name(name: str) -> str:
    """Turn the name that a browser gave a file into one that is safe in a folder on any system."""
    base_name = re.split(r"[/\\]", name)[-1][-_MAX_NAME_LENGTH:]
    cleaned = "".join(char if _is_safe_character(char) else "_" for char in base_name).strip(" .")
    return f"_{cleaned}" if _UNUSABLE_NAME.match(cleaned) else cleaned


def _is_safe_character(char: str) -> bool:
    """Return whether it is a letter, mark or number of any script, or one of a few signs."""
    return unicodedata.category(char)[0] in "LMN" or char in " .()-"


def _free_path(folder: Path, name: str) -> Path:
    path = folder / name
    numbered = (path.with_stem(f"{path.stem} ({number})") for number in itertools.count(2))
    return next(choice for choice in itertools.chain([path], numbered) if not choice.exists())
