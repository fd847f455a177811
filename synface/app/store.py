"""The app's configuration file, and its copies of the avatars that were dropped on the page."""

import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

from synface._support.atomic import replacing
from synface._support.inputs import guarding_inputs
from synface.api.configuration import Config, config_text, load_config

_HEADER = "# Kept by `synface app`. Edit it while that is not running; comments are not kept.\n"
_COPIES = "avatar-"


class Store:
    def __init__(self, path: Path | None = None) -> None:
        usual = platformdirs.user_config_path("synface", appauthor=False) / "config.yaml"
        self.path = (path or usual).expanduser().absolute()
        self.levels_path = self.path.with_name(f"{self.path.stem}-levels.json")
        self._copies = self.path.with_name(f"{self.path.stem}-files")

    def load(self) -> Config:
        with guarding_inputs():  # a guard of its own, since this input is to be written again
            return load_config(self.path) if self.path.exists() else Config(alive=True)

    def save(self, config: Config) -> None:
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(self.path) as partial:
            partial.write_text(_HEADER + config_text(config, self.path.parent), "utf-8")

    def new_folder(self) -> Path:
        """For what is dropped. A browser does not say where a file came from, so it is copied."""
        self._copies.mkdir(0o700, parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=_COPIES, dir=self._copies))

    def discard(self, name: str | Path | None) -> None:
        """Remove a copy. The user's own files are left alone."""
        for folder in (Path(name), Path(name).parent) if name else ():
            if folder.parent == self._copies and folder.name.startswith(_COPIES):
                with suppress(OSError):
                    shutil.rmtree(folder)


def safe_name(name: str) -> str:
    """A browser's name for a file, as one that any system takes within a folder."""
    plain = re.sub(r"[^\w .()-]", "_", re.split(r"[/\\]", name)[-1][-60:]).strip(" .")
    return f"_{plain}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)|$", plain) else plain
