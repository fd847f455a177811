"""What the launchers run first: it installs the libraries that synface needs into .venv, once.

If one of them has no wheel for this Python, it tries the other Pythons that are installed. synface
itself runs from this folder: an editable install would write the folder's path into a file that
some Pythons cannot read unless it is ASCII.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
OWN = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PROJECT, INSTALLED = ROOT / "pyproject.toml", VENV / "installed.toml"
_MINOR_VERSIONS = (13, 12, 14, 11, 15, 16)  # those with wheels on most systems come first
_VERSION = "import sys; print(sys.version.split()[0]); sys.exit(sys.version_info < (3, 11))"
_NEEDS = (
    "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; "
    "print(*project['dependencies'], sep='\\n')"
)
_OFFLINE = ("Retrying", "Could not fetch URL", "ConnectionError", "ProxyError", "timed out")
_NO_WHEEL = ("No matching distribution", "ResolutionImpossible")


def _run(*command: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace")


def _version(*python: str | Path) -> str | None:
    """The version of a Python that starts and is new enough."""
    try:
        done = _run(*python, "-c", _VERSION)
    except OSError:
        return None
    return None if done.returncode else done.stdout.strip()


def _pythons() -> Iterator[list[str]]:
    """Commands that may start a Python, in the order in which to try them."""
    yield [sys.executable]
    for minor in _MINOR_VERSIONS:
        yield ["py", f"-3.{minor}"] if os.name == "nt" else [f"python3.{minor}"]


def _install() -> str | None:
    """Install into .venv from wheels alone. Returns pip's words if this Python has none."""
    print("Installing synface into .venv. It takes a minute or two, once.", file=sys.stderr)
    needs = _run(OWN, "-c", _NEEDS).stdout.splitlines()
    options = "--quiet", "--disable-pip-version-check", "--only-binary", ":all:"
    done = _run(OWN, "-m", "pip", "install", *options, *needs)
    if not done.returncode:
        shutil.copy(PROJECT, INSTALLED)
        return None
    if any(sign in done.stderr for sign in _OFFLINE):
        sys.exit(
            f"{done.stderr}The libraries could not be fetched. The first start needs the internet."
        )
    if not any(sign in done.stderr for sign in _NO_WHEEL):
        sys.exit(f"{done.stderr}synface could not be installed; the cause is above.")
    return next(line for line in done.stderr.splitlines() if any(s in line for s in _NO_WHEEL))


def prepare() -> None:
    """Make .venv ready, with the first Python that all libraries have wheels for, or exit."""
    refusals: dict[str, str] = {}  # by Python's version
    if version := _version(OWN):
        if INSTALLED.exists() and INSTALLED.read_bytes() == PROJECT.read_bytes():
            return
        if not _run(OWN, "-m", "pip", "--version").returncode:
            if not (refusal := _install()):
                return
            refusals[version] = refusal
    for python in _pythons():
        if (version := _version(*python)) and version not in refusals:
            if _run(*python, "-m", "venv", "--clear", VENV).returncode:
                sys.exit(
                    f"Python could not make {VENV}. Unpack synface into a folder that you can "
                    "write to. On Debian or Ubuntu: sudo apt install python3-venv"
                )
            if not (refusal := _install()):
                return
            refusals[version] = refusal
    for version, refusal in refusals.items():
        print(f"Python {version}: {refusal}", file=sys.stderr)
    sys.exit(
        "A library that synface needs is not made for that Python on this system. Install "
        "Python 3.13 from https://www.python.org/downloads/ and start this again."
    )


if __name__ == "__main__":
    prepare()
