"""The app's configuration file, and its copies of the avatars that were dropped on the page."""

import os
import re
import shutil
import stat
import tempfile
import unicodedata
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import platformdirs
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap

from synface._support.atomic import remove_leftovers, replacing
from synface._support.inputs import guarding_inputs
from synface._support.schema import yaml_text
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config, config_changes, load_config

_HEADER = "# Kept by `synface app`. What you change here counts from its next start.\n"
_COPIES = "avatar-"
_UNFINISHED = ".part"  # ends the name of a file beside a copy that is still being made


class Store:
    """The files of one configuration, at `path` or else in the user's configuration folder."""

    def __init__(self, path: Path | None = None) -> None:
        usual = platformdirs.user_config_path("synface", appauthor=False) / "config.yaml"
        self.path = (path or usual).expanduser().absolute()
        self.levels_path = self.path.with_name(f"{self.path.stem}-levels.json")
        self._copies = self.path.with_name(f"{self.path.stem}-files")

    def load(self) -> Config:
        """Read the configuration. Raises SynfaceError if the file is there but cannot be used."""
        with guarding_inputs():  # a guard of its own, since this input is to be written again
            return load_config(self.path) if self.path.exists() else Config(alive=True)

    def save(self, before: Config, after: Config) -> None:
        """Write what differs between two configurations into the file, as that is now.

        Its comments and its other keys stay. Raises SynfaceError or OSError if it is read-only or
        is no longer valid YAML.
        """
        text = _HEADER
        if not self.path.exists():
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
            document = yaml.load(text) or yaml.load(f"{text}\nversion: 1\n")
        except YAMLError:
            document = None
        if not isinstance(document, CommentedMap):
            raise SynfaceError(f"{self.path} is no longer valid YAML; mend it, and try again")
        _update(document, config_changes(before, after, self.path.parent), asdict(Config()))
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(self.path) as partial, partial.open("wb") as out:
            yaml.dump(document, out)

    def new_folder(self) -> Path:
        """For what is dropped. A browser does not say where a file came from, so it is copied.

        Unless `keep` follows, `clear_unfinished` removes it.
        """
        self._copies.mkdir(0o700, parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=_COPIES, dir=self._copies))
        folder.with_suffix(_UNFINISHED).touch()
        return folder

    def keep(self, name: str | Path | None) -> None:
        """Mark a copy as whole. `name` is its folder or a file in that."""
        if folder := self._copy_of(name):
            folder.with_suffix(_UNFINISHED).unlink(missing_ok=True)

    def discard(self, name: str | Path | None) -> None:
        """Remove a copy. The user's own files are left alone."""
        if folder := self._copy_of(name):
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                folder.with_suffix(_UNFINISHED).unlink()

    def clear_unfinished(self, config: Config) -> None:
        """Remove what an app left half-written when it was killed. No other may be running."""
        self.keep(config.avatar or config.mouths)
        for mark in self._copies.glob(f"{_COPIES}*{_UNFINISHED}"):
            self.discard(mark.with_suffix(""))
        remove_leftovers(self.path)
        remove_leftovers(self.levels_path)

    def _copy_of(self, name: str | Path | None) -> Path | None:
        for folder in (Path(name), Path(name).parent) if name else ():
            if folder.parent == self._copies and folder.name.startswith(_COPIES):
                return folder
        return None


def _update(section: CommentedMap, changes: dict[str, Any], defaults: dict[str, Any]) -> None:
    """Set keys in a section. One at its default is left out, unless it has a comment."""
    for key, value in changes.items():
        if isinstance(value, dict):
            if not isinstance(section.get(key), CommentedMap):
                section[key] = CommentedMap()
            _update(section[key], value, defaults.get(key) or {})
        elif key in defaults and value == defaults[key] and not _has_comment(section, key):
            section.pop(key, None)
        else:
            section[key] = value


def _has_comment(section: CommentedMap, key: str) -> bool:
    return key in section.ca.items or bool(
        getattr(getattr(section.get(key), "ca", None), "items", 0)
    )


def safe_name(name: str) -> str:
    """A browser's name for a file, as one that any system takes within a folder."""
    last = re.split(r"[/\\]", name)[-1][-60:]
    # Letters, marks and numbers of any script, and a few signs.
    plain = "".join(c if unicodedata.category(c)[0] in "LMN" or c in " .()-" else "_" for c in last)
    plain = plain.strip(" .")
    return f"_{plain}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|$", plain) else plain
