"""The app's library: each avatar that was dropped on the page, with its own settings.

The configuration names the avatar that is selected and holds its settings, so that other commands
can use that file. The library keeps those of all the others.
"""

import filecmp
import itertools
from dataclasses import replace
from pathlib import Path

from synface.animation.avatars.pictures.files import SUFFIXES
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config
from synface.web.app.state import Entry, StateFile
from synface.web.app.store import Store

_OWN_KEYS = ("view", "mouth_shapes", "picture_roles", "bounce")  # of the configuration
_MAX_NAME_LENGTH = 60
PICTURES_NAME = "Pictures"  # for a set that has no better one


class Library:
    """Lists, adds and deletes avatars, and saves each change.

    An upload that the state does not list, such as an earlier release's, is added to it.

    Args:
        store: Holds the uploads.
        state_file: Holds the list.
        config: Its avatar is added too, wherever that lies.
    """

    def __init__(self, store: Store, state_file: StateFile, config: Config) -> None:
        self._store = store
        self._state_file = state_file
        self.entries = state_file.state.avatars
        self.remember(config)
        listed = {path for e in self.entries for path in (self.path_of(e), self.path_of(e).parent)}
        for folder in store.upload_folders():
            if folder not in listed and (path := upload_path(folder)):
                self.add(path)

    def path_of(self, entry: Entry) -> Path:
        """Return the absolute path of an entry's model or folder."""
        return self._store.path.parent / entry.path

    def is_copy(self, entry: Entry) -> bool:
        """Return whether an entry's files are the app's own, and not the user's originals."""
        return self._store.is_upload(self.path_of(entry))

    def describe(self, entry: Entry) -> dict[str, object]:
        """Return what the page's list needs to know of an entry."""
        return {
            "id": entry.id,
            "name": entry.name,
            "hasDrawn": entry.has_drawn,
            "isCopy": self.is_copy(entry),
        }

    def find(self, entry_id: str) -> Entry:
        """Return the entry that has this id. Raises SynfaceError if there is none."""
        for entry in self.entries:
            if entry.id == entry_id:
                return entry
        raise SynfaceError("that avatar is no longer in the library")

    def selected(self, config: Config) -> Entry | None:
        """Return the entry that a configuration names, or None for the drawn face."""
        named = config.avatar or config.mouths
        path = self._as_saved(Path(named)) if named else None
        return next((entry for entry in self.entries if entry.path == path), None)

    def select_in(self, config: Config, entry: Entry | None) -> Config:
        """Return the configuration with this entry and its settings, or with the drawn face."""
        path = str(self.path_of(entry)) if entry else None
        is_model = bool(entry and entry.is_model)
        settings = {key: getattr(entry or Config(), key) for key in _OWN_KEYS}
        return replace(
            config, avatar=path if is_model else None, mouths=None if is_model else path, **settings
        )

    def remember(self, config: Config) -> None:
        """Keep a configuration's avatar and its settings, for when another one is selected."""
        named = config.avatar or config.mouths
        if named:
            entry = self.selected(config) or self._new_entry(Path(named), bool(config.avatar))
            settings = {key: getattr(config, key) for key in _OWN_KEYS}
            self.update(replace(entry, has_drawn=True, **settings))

    def add(self, path: Path, name: str = "") -> Entry:
        """List an upload, given its model or its folder of pictures, and mark it as complete."""
        entry = self._new_entry(path, path.is_file(), name)
        self._store.mark_complete(path)
        self.update(entry)
        return entry

    def update(self, entry: Entry) -> None:
        """Put an entry in the place of the one that has its id, or else at the end."""
        ids = [other.id for other in self.entries]
        if entry.id in ids:
            self.entries[ids.index(entry.id)] = entry
        else:
            self.entries.append(entry)
        self._state_file.save()

    def delete(self, entry: Entry) -> None:
        """Remove an entry, and its files if they are the app's own copy."""
        self._store.discard(self.path_of(entry))
        self.entries[:] = [other for other in self.entries if other.id != entry.id]
        self._state_file.save()

    def copy_of(self, upload: Path) -> Entry | None:
        """Return the entry whose files are the same as those in an upload's folder, if any."""
        names = sorted(path.name for path in upload.iterdir())
        for entry in filter(self.is_copy, self.entries):
            path = self.path_of(entry)
            folder = path.parent if entry.is_model else path
            if sorted(file.name for file in folder.glob("*")) == names:
                same, _, _ = filecmp.cmpfiles(upload, folder, names, shallow=False)
                if same == names:
                    return entry
        return None

    def free_name(self, wanted: str, owner: Entry | None = None) -> str:
        """Return a tidied name, with a number after it if any entry but `owner` has it."""
        name = " ".join(wanted.split())[:_MAX_NAME_LENGTH] or "Avatar"
        taken = {e.name.casefold() for e in self.entries if not owner or e.id != owner.id}
        candidates = itertools.chain([name], (f"{name} {n}" for n in itertools.count(2)))
        return next(candidate for candidate in candidates if candidate.casefold() not in taken)

    def _new_entry(self, path: Path, is_model: bool, name: str = "") -> Entry:
        if is_model:
            name = path.stem
        elif not name:
            name = PICTURES_NAME if self._store.is_upload(path) else path.name
        return Entry(self.free_name(name), self._as_saved(path), is_model)

    def _as_saved(self, path: Path) -> str:
        path = path.expanduser().absolute()
        folder = self._store.path.parent
        return (path.relative_to(folder) if folder in path.parents else path).as_posix()


def upload_path(folder: Path) -> Path | None:
    """Return the model in an upload's folder, or the folder if it holds pictures, or else None."""
    files = list(folder.iterdir())
    if len(files) == 1 and files[0].suffix.lower() not in SUFFIXES:
        return files[0]
    return folder if files else None
