"""Keeps the app's files: its configuration, and the avatars that were uploaded from the page."""

import os
import shutil
import stat
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap

from synface._support.atomic import remove_leftovers, replacing
from synface._support.inputs import guarding_inputs
from synface._support.schema import yaml_text
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config, config_changes, load_config
from synface.web.app.paths import config_path

_HEADER = "# Kept by `synface app`. What you change here counts from its next start.\n"
_UPLOAD_PREFIX = "avatar-"  # of the name of each upload's folder
_MARKER_SUFFIX = ".part"  # of an empty file that lies beside such a folder until it is complete


class Store:
    """The files of one configuration.

    Attributes:
        path: The YAML file. By default, config.yaml in the user's configuration folder.
        state_path: The file of the library and of what else only the app needs, beside it.
        levels_path: The file of the speaker's saved levels, beside it.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.path = config_path(path)
        self.state_path = self.path.with_name(f"{self.path.stem}-state.json")
        self.levels_path = self.path.with_name(f"{self.path.stem}-levels.json")
        self._uploads = self.path.with_name(f"{self.path.stem}-files")

    def load(self) -> Config:
        """Read the configuration. Raises SynfaceError if the file is there but cannot be used."""
        with guarding_inputs():  # a guard of its own, so that the file may be overwritten later
            return load_config(self.path) if self.path.exists() else Config(alive=True)

    def save(self, before: Config, after: Config) -> None:
        """Write what differs between two configurations into the file, as that is now.

        Its comments and its other keys stay. Raises SynfaceError or OSError if it is read-only or
        is no longer valid YAML.
        """
        if not self.path.exists():
            text = _HEADER
            before = Config()
        elif not (os.access(self.path, os.W_OK) and self.path.stat().st_mode & stat.S_IWUSR):
            raise SynfaceError(f"{self.path} is read-only, so its settings cannot be changed")
        else:
            with guarding_inputs():
                text = yaml_text(self.path)[0]
        yaml = YAML()
        yaml.preserve_quotes = True
        yaml.width = 4096  # a long path stays on its line
        try:
            # A file of comments alone loads as None, and needs a key for them to be kept.
            document = yaml.load(text) or yaml.load(f"{text}\nversion: 1\n")
        except YAMLError:
            document = None
        if not isinstance(document, CommentedMap):
            raise SynfaceError(f"{self.path} is no longer valid YAML; mend it, and try again")
        changes = config_changes(before, after, self.path.parent)
        _update_section(document, changes, asdict(Config()))
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(self.path) as partial, partial.open("wb") as out:
            yaml.dump(document, out)

    def new_upload_folder(self) -> Path:
        """Make and return an empty folder for the files that were dropped on the page.

        They have to be copied, since a browser does not say where a file came from. Unless
        `mark_complete` follows, `clear_unfinished` removes the folder.
        """
        self._uploads.mkdir(0o700, parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=_UPLOAD_PREFIX, dir=self._uploads))
        folder.with_suffix(_MARKER_SUFFIX).touch()
        return folder

    def mark_complete(self, path: str | Path | None) -> None:
        """Mark an upload as complete, given its folder or a file in that. Ignore any other path."""
        if folder := self._upload_folder_of(path):
            folder.with_suffix(_MARKER_SUFFIX).unlink(missing_ok=True)

    def discard(self, path: str | Path | None) -> None:
        """Remove an upload, given its folder or a file in that. Leave the user's files alone."""
        if folder := self._upload_folder_of(path):
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                folder.with_suffix(_MARKER_SUFFIX).unlink()

    def clear_unfinished(self, config: Config) -> None:
        """Remove what an app left half-written when it was killed. No other may be running.

        The upload that `config` uses is kept.
        """
        self.mark_complete(config.avatar or config.mouths)
        for marker in self._uploads.glob(f"{_UPLOAD_PREFIX}*{_MARKER_SUFFIX}"):
            self.discard(marker.with_suffix(""))
        remove_leftovers(self.path)
        remove_leftovers(self.state_path)
        remove_leftovers(self.levels_path)

    def upload_folders(self) -> list[Path]:
        """Return the folder of each upload, the oldest first."""
        folders = [path for path in self._uploads.glob(f"{_UPLOAD_PREFIX}*") if path.is_dir()]
        return sorted(folders, key=lambda folder: folder.stat().st_mtime)

    def is_upload(self, path: str | Path) -> bool:
        """Return whether a folder or a file is the app's own copy, and not the user's original."""
        return self._upload_folder_of(path) is not None

    def _upload_folder_of(self, path: str | Path | None) -> Path | None:
        """Return the upload's folder that is `path` or holds it, if there is one."""
        if not path:
            return None
        for folder in (Path(path), Path(path).parent):
            if folder.parent == self._uploads and folder.name.startswith(_UPLOAD_PREFIX):
                return folder
        return None


def _update_section(
    section: CommentedMap, changes: dict[str, Any], defaults: dict[str, Any]
) -> None:
    """Set keys in a section. One at its default is left out, unless it has a comment."""
    for key, value in changes.items():
        if isinstance(value, dict):
            if not isinstance(section.get(key), CommentedMap):
                section[key] = CommentedMap()
            _update_section(section[key], value, defaults.get(key) or {})
        elif key in defaults and value == defaults[key] and not _has_comment(section, key):
            section.pop(key, None)
        else:
            section[key] = value


def _has_comment(section: CommentedMap, key: str) -> bool:
    """Return whether a key, or an item inside its value, has a comment in ruamel.yaml's `ca`."""
    if key in section.ca.items:
        return True
    inner_comments = getattr(section.get(key), "ca", None)
    return inner_comments is not None and bool(inner_comments.items)
