"""Records the files that a command has read, so that it never overwrites one of them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from synface.errors import SynfaceError

# For each open `guarding_inputs` block, innermost last: the identities of the files read in it.
_guards: list[set[tuple[int, ...]]] = []


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within the block, make `check_output` refuse any file that `note_input` was given."""
    _guards.append(set())
    try:
        yield
    finally:
        _guards.pop()


def note_input(file: str | Path | int) -> None:
    """Record a path or a file descriptor as an input, if `guarding_inputs` is active."""
    if _guards:
        with suppress(OSError, ValueError):
            _guards[-1].add(_identity(file))


def refuse_avatar(path: str | Path) -> None:
    """Raise SynfaceError if a path that should name a trained model or settings names an avatar."""
    if Path(path).suffix.lower() in (".vrm", ".glb", ".gltf"):
        raise SynfaceError(f"{path} is a 3D model; the option that takes one is --avatar")


def check_output(path: str | Path) -> None:
    """Raise SynfaceError if `path` was read in the innermost `guarding_inputs` block."""
    if _guards and os.path.isfile(path) and _identity(path) in _guards[-1]:
        raise SynfaceError(f"the output {path} would overwrite an input; choose another name")


def _identity(file: str | Path | int) -> tuple[int, ...]:
    """Return a key that is the same through any link to a file.

    It includes the time and the size, because a new file may reuse a deleted one's inode.
    """
    status = os.stat(file)
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size
