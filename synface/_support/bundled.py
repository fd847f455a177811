"""Finds the models, configurations and assets that ship with synface."""

from pathlib import Path

from synface._support.schema import unknown
from synface.errors import SynfaceError

_PACKAGE = Path(__file__).parent.parent
# A wheel has `models/` and `configs/` inside the package, and a checkout has them beside it.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
MODELS = _ROOT / "models"
CONFIGS = _ROOT / "configs"
ASSETS = _PACKAGE / "assets"
DEMO = ASSETS / "demo.flac"
DEMO_SCRIPT = ASSETS / "demo-script.txt"  # what is said in it


def config_names(folder: str) -> list[str]:
    """Return the sorted names, without `.yaml`, of the bundled files in `configs/<folder>`."""
    return sorted(path.stem for path in (CONFIGS / folder).glob("*.yaml"))


def find_config(folder: str, what: str, name: str | Path, base: Path = Path()) -> Path:
    """Return the path of a bundled configuration file, or of one of the user's own.

    Args:
        folder: The folder under `configs/` that holds the bundled files of this kind.
        what: What error messages call such a file, such as "rig".
        name: The name of a bundled file, in any case, or else a path.
        base: The folder from which a relative path starts.

    Raises:
        SynfaceError: There is no such file.
    """
    if isinstance(name, str) and name.lower() in config_names(folder):
        return CONFIGS / folder / f"{name.lower()}.yaml"
    path = base / Path(name).expanduser()
    if path.is_file():
        return path
    looks_like_path = Path(name).suffix or len(Path(name).parts) > 1
    if looks_like_path:
        raise SynfaceError(f"there is no {what} file {path}")
    raise unknown(what, str(name), config_names(folder))
