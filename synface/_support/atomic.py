"""Writes files atomically, so that a failure never leaves half of one."""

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

_MAX_NAME_CHARACTERS = 100  # of the target's name in the temporary one, which must not be too long
_WINDOWS_DEVICE_PREFIX = "\\\\.\\"


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the `with` block succeeds.

    The new file keeps the permissions of the old one, and a symbolic link is followed. A device or
    a pipe cannot be replaced, so its own path is yielded.

    Raises:
        SynfaceError: The file cannot be written, or it is one of the running command's inputs.
    """
    if _is_device_or_pipe(path):
        with _reporting_write_errors(path):
            yield Path(path)
        return
    if Path(path).is_dir():
        raise SynfaceError(f"cannot write {path}: it is a folder")
    check_output(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:_MAX_NAME_CHARACTERS]}.{os.getpid()}.part")
    try:
        with _reporting_write_errors(path):
            partial.touch()
            if target.exists():
                partial.chmod(target.stat().st_mode | stat.S_IWUSR)
            yield partial
            check_output(path)  # the `with` block may have read it
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files of any `replacing(path)` whose process was killed."""
    target = Path(os.path.realpath(path))
    name = glob.escape(target.name[:_MAX_NAME_CHARACTERS])
    for partial in target.parent.glob(f".{name}.*.part"):
        with suppress(OSError):
            partial.unlink()


def _is_device_or_pipe(path: str | Path) -> bool:
    # On Windows, NUL and CON exist in every folder, and `abspath` gives them this prefix.
    if os.path.abspath(path).startswith(_WINDOWS_DEVICE_PREFIX):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _reporting_write_errors(path: str | Path) -> Iterator[None]:
    """Turn any OSError but a broken pipe into a SynfaceError that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SynfaceError(f"cannot write {path}: {reason(error)}") from None
