"""Installs a program named `rhubarb` that runs `synface-rhubarb`, for hosts that need that name."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from synface._support.atomic import replacing
from synface.errors import SynfaceError

_MODULE = "synface.cli.rhubarb"  # every launcher of ours contains this text
_MAX_LAUNCHER_BYTES = 10**6  # a larger file is not ours


def install(folder: Path) -> int:
    """Write the launcher into `folder`, print the outcome, and return the exit code.

    It replaces an earlier launcher, but no other file of that name, such as Rhubarb itself.
    """
    target = folder / ("rhubarb.exe" if os.name == "nt" else "rhubarb")
    try:
        if os.path.lexists(target) and not _is_our_launcher(target):
            raise SynfaceError(f"{target} exists and is not synface's; move it away first")
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(target) as unfinished:
            unfinished.write_bytes(_windows_launcher() if os.name == "nt" else _shell_launcher())
        target.chmod(0o755)
    except (SynfaceError, OSError) as error:
        print(f"synface-rhubarb: error: {error}", file=sys.stderr)
        return 1
    print(f"wrote {target}")
    return 0


def _is_our_launcher(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    return path.stat().st_size < _MAX_LAUNCHER_BYTES and _MODULE.encode() in path.read_bytes()


def _shell_launcher() -> bytes:
    # -P keeps the host's working directory off the module path.
    return os.fsencode(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m {_MODULE} "$@"\n')


def _windows_launcher() -> bytes:
    """Return pip's own launcher. It names its Python by an absolute path, so a copy works too."""
    in_this_environment = shutil.which("synface-rhubarb", path=sysconfig.get_path("scripts"))
    path = in_this_environment or shutil.which("synface-rhubarb")
    if not path:
        raise SynfaceError("cannot find synface-rhubarb.exe to copy; install synface with pip")
    return Path(path).read_bytes()
