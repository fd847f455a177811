"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from synface._support.text import reason
from synface.errors import SynfaceError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        if Path(path).is_dir():
            raise SynfaceError(f"cannot write {path}: it is a folder")
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe
            yield Path(path)
            return
        partial.touch()
        yield partial
        partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SynfaceError(f"cannot write {path}: {reason(error)}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
