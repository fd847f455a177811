"""The `models/` and `configs/` folders, in a wheel or in a checkout."""

from pathlib import Path

from synface._support.schema import unknown
from synface.errors import SynfaceError

_PACKAGE = Path(__file__).parent.parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
MODELS = _ROOT / "models"
CONFIGS = _ROOT / "configs"
ASSETS = _PACKAGE / "assets"
DEMO = ASSETS / "demo.flac"


def config_names(folder: str) -> list[str]:
    return sorted(path.stem for path in (CONFIGS / folder).glob("*.yaml"))


def find_config(folder: str, what: str, name: str | Path, base: Path = Path()) -> Path:
    """Resolve the name of a bundled file in `configs/<folder>`, or a path from `base`."""
    if isinstance(name, str) and name.lower() in config_names(folder):
        return CONFIGS / folder / f"{name.lower()}.yaml"
    path = base / Path(name).expanduser()
    if path.is_file():
        return path
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise SynfaceError(f"there is no {what} file {path}")
    raise unknown(what, str(name), config_names(folder))
