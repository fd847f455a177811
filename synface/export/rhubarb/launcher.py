"""A program named `rhubarb` that runs ours, for hosts that look for that name."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from synface._support.atomic import replacing
from synface.errors import SynfaceError

_MODULE = "synface.cli.rhubarb"  # every launcher of ours holds this name


def install(folder: Path) -> int:
    """Returns the exit code."""
    target = folder / ("rhubarb.exe" if os.name == "nt" else "rhubarb")
    try:
        if os.path.lexists(target) and not _is_ours(target):
            raise SynfaceError(f"{target} exists and is not synface's; move it away first")
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(target) as partial:
            partial.write_bytes(_launcher())
        target.chmod(0o755)
    except (SynfaceError, OSError) as error:
        print(f"synface-rhubarb: error: {error}", file=sys.stderr)
        return 1
    print(f"wrote {target}")
    return 0


def _is_ours(path: Path) -> bool:
    is_small_file = path.is_file() and not path.is_symlink() and path.stat().st_size < 10**6
    return is_small_file and _MODULE.encode() in path.read_bytes()


def _launcher() -> bytes:
    if os.name != "nt":
        return os.fsencode(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m {_MODULE} "$@"\n')
    # pip's own launcher knows its Python by an absolute path, so a copy works anywhere.
    found = shutil.which("synface-rhubarb", path=sysconfig.get_path("scripts"))
    if not (found := found or shutil.which("synface-rhubarb")):
        raise SynfaceError("cannot find synface-rhubarb.exe to copy; install synface with pip")
    return Path(found).read_bytes()
