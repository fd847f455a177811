"""What the page can do with the library: add, inspect, change, select and delete its avatars."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from synface._support import schema
from synface.animation.avatars.pictures.roles import Role
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config
from synface.web.app.inspection import Inspection, fingerprint_of, inspect
from synface.web.app.library import Library, upload_path
from synface.web.app.state import Entry
from synface.web.app.uploads import belongs_with, move_pictures
from synface.web.look import Look
from synface.web.setup import PageSetup

_WHAT_TO_DROP = "Drop a VRM or GLB model, or PNG, GIF, WebP or JPEG pictures"
# The message about one of these says how to convert it, if it cannot be used as it is.
_MODEL_SUFFIXES = (".vrm", ".glb", ".gltf", ".fbx", ".pmx", ".pmd", ".blend", ".zip")


class Avatars:
    """Changes the library and the face that is showing. Use it only on the server's thread.

    Files are loaded on other threads. A caller holds `lock` throughout each change, so that two
    changes never mix. Each method raises SynfaceError, with a message for the page, if it fails.

    Args:
        library: The avatars.
        setup: Has the configuration, which names the one that is selected. It is loaded now.
        show: Saves a configuration, and shows its look.

    Attributes:
        selected: The avatar that is selected, as it was loaded.
        candidate: The last other one that was loaded, which a page may be trying out.
    """

    def __init__(
        self, library: Library, setup: PageSetup, show: Callable[[Config, Look], None]
    ) -> None:
        self.library = library
        self.lock = asyncio.Lock()
        self._setup = setup
        self._show = show
        self._nothing = Inspection(None, Look())
        self.selected = self._nothing
        self.candidate = self._nothing
        if entry := library.selected(setup.config):
            self.selected = inspect(entry, library.path_of(entry), setup.config.rig)

    async def load(self, entry: Entry) -> Inspection:
        """Return an avatar as it is now, which is read again only if it has changed."""
        path = self.library.path_of(entry)
        fingerprint = fingerprint_of(entry, path)
        for loaded in (self.selected, self.candidate):
            if loaded.fingerprint == fingerprint:
                return loaded
        self.candidate = await asyncio.to_thread(inspect, entry, path, self._setup.config.rig)
        return self.candidate

    async def select(self, entry: Entry | None) -> None:
        """Show an avatar in place of the present one, or the drawn face for None."""
        loaded = await self.load(entry) if entry else self._nothing
        if loaded.look.problem:
            raise SynfaceError(loaded.look.problem)
        self._show(self.library.select_in(self._setup.config, entry), loaded.look)
        self.selected = loaded
        self.candidate = self._nothing

    async def add(self, upload: Path, name: str, into: Entry | None) -> Entry:
        """Add the files in an upload's folder to the library, and return the entry that has them.

        Args:
            upload: The caller deletes it afterwards, unless it has become an entry's.
            name: What to call a new set of pictures, or "".
            into: The set that they are to join. By default, pictures that make no avatar by
                themselves join one that they seem to belong to.
        """
        path = upload_path(upload)
        if not path:
            raise SynfaceError(f"nothing was dropped. {_WHAT_TO_DROP}")
        if not into and (copy := await asyncio.to_thread(self.library.copy_of, upload)):
            return copy
        loaded = await self.load(Entry(name, str(path), is_model=path.is_file()))
        _refuse_if_hopeless(loaded, path)
        if loaded.folder and loaded.look.problem and not into:
            into = await self._find_set_for(loaded)
        if not into:
            return self.library.add(path, name)
        if into.is_model or not loaded.folder or not self.library.is_copy(into):
            raise SynfaceError("only pictures can be added, and only to a set that was dropped")
        move_pictures(upload, self.library.path_of(into))
        return into

    async def change(self, entry: Entry, changes: object) -> Entry:
        """Apply a JSON object with some of `name`, `mouth_shapes`, `bounce` and one `role`.

        A change that would stop the selected avatar from working is refused.
        """
        keys = ("name", "mouth_shapes", "bounce", "role")
        if not isinstance(changes, dict) or changes.keys() - set(keys):
            raise SynfaceError(f"send an object with some of {', '.join(keys)}")
        if "role" in changes:
            role = schema.convert(Role, changes.pop("role"), "role")
            changes["picture_roles"] = _with_role(entry, await self.load(entry), role)
        changed: Entry = schema.convert(Entry, vars(entry) | changes)
        changed = replace(changed, name=self.library.free_name(changed.name, owner=entry))
        if self.library.selected(self._setup.config) == entry:
            problem = (await self.load(changed)).look.problem
            if not problem:
                await self.select(changed)
            elif not self.selected.look.problem:
                raise SynfaceError("that was not changed, since the mouth would no longer move")
        self.library.update(changed)
        return changed

    async def delete(self, entry: Entry) -> None:
        """Delete an avatar. If it is selected, the drawn face takes its place."""
        if self.library.selected(self._setup.config) == entry:
            await self.select(None)
        self.library.delete(entry)
        self.candidate = self._nothing

    async def _find_set_for(self, dropped: Inspection) -> Entry | None:
        """Return the newest set that has never been shown, or the selected one, if these fit it."""
        library = self.library
        unshown = [entry for entry in library.entries if not (entry.is_model or entry.has_drawn)]
        for entry in (*unshown[-1:], library.selected(self._setup.config)):
            if entry and not entry.is_model and library.is_copy(entry):
                existing = await self.load(entry)
                is_finished = not existing.look.problem
                pair = dropped.folder and existing.folder and (dropped.folder, existing.folder)
                if pair and belongs_with(*pair, is_finished):
                    return entry
        return None


def _refuse_if_hopeless(loaded: Inspection, path: Path) -> None:
    """Raise SynfaceError unless an upload works, or could be made to work on the page."""
    problem = loaded.look.problem
    if loaded.folder:
        files = loaded.folder.files
        if not any(file.picture for file in files):
            raise SynfaceError(f"cannot use {files[0].role.file}: {files[0].fault}")
    elif not loaded.model and path.suffix.lower() not in _MODEL_SUFFIXES:
        raise SynfaceError(f"synface cannot show {path.name}. {_WHAT_TO_DROP}")
    elif problem and not (loaded.model and loaded.model.shapes):
        raise SynfaceError(problem)


def _with_role(entry: Entry, loaded: Inspection, role: Role) -> list[Role]:
    """Return an entry's chosen roles with one more. A picture that had it takes the old one."""
    present = {file.role.file: file for file in (loaded.folder.files if loaded.folder else ())}
    if role.file not in present:
        raise SynfaceError(f"{entry.name} has no picture named {role.file}")
    chosen = {other.file: other for other in entry.picture_roles}
    for name, file in present.items():
        if file.is_used and file.role.slot == role.slot and name != role.file:
            chosen[name] = replace(present[role.file].role, file=name)
    chosen.pop(role.file, None)
    return [role, *chosen.values()]  # the first has its way where two have one role
