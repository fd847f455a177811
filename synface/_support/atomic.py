"""Files that appear whole or not at all."""

import glob
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from synface._support.inputs import check_output
from synface._support.text import reason
from synface.errors import SynfaceError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path`, and its mode, on success."""
    if _is_device(path):
        with _writing(path):
            yield Path(path)
        return
    if Path(path).is_dir():
        raise SynfaceError(f"cannot write {path}: it is a folder")
    check_output(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with _writing(path):
            partial.touch()
            if target.exists():
                partial.chmod(target.stat().st_mode | stat.S_IWUSR)
            yield partial
            check_output(path)  # it may have been read meanwhile
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files of any `replacing(path)` whose process was killed."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f".{glob.escape(target.name[:100])}.*.part"):
        with suppress(OSError):
            partial.unlink()


def _is_device(path: str | Path) -> bool:
    """Or a pipe. On Windows, NUL and CON are in every folder."""
    if os.path.abspath(path).startswith("\\\\.\\"):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SynfaceError(f"cannot write {path}: {reason(error)}") from None
