"""The files that a command has read, so that it never writes over one of them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from synface.errors import SynfaceError

_guards: list[set[tuple[int, ...]]] = []


@contextmanager
def guarding_inputs() -> Iterator[None]:
    _guards.append(set())
    try:
        yield
    finally:
        _guards.pop()


def note_input(file: str | Path | int) -> None:
    if _guards:
        with suppress(OSError, ValueError):
            _guards[-1].add(_identity(file))


def refuse_avatar(path: str | Path) -> None:
    """For a file that should be a model or settings."""
    if Path(path).suffix.lower() in (".vrm", ".glb", ".gltf"):
        raise SynfaceError(f"{path} is a 3D model; the option that takes one is --avatar")


def check_output(path: str | Path) -> None:
    if _guards and os.path.isfile(path) and _identity(path) in _guards[-1]:
        raise SynfaceError(f"the output {path} would overwrite an input; choose another name")


def _identity(file: str | Path | int) -> tuple[int, ...]:
    """The same through any link. A new file may get a deleted one's number, but not its time."""
    status = os.stat(file)
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size
