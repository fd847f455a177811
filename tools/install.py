"""Install the libraries that synface needs into .venv, once. The launchers run this first.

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
VENV_PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PROJECT = ROOT / "pyproject.toml"
INSTALLED_PROJECT = VENV / "installed.toml"  # a copy of PROJECT, as of the last installation
_MINOR_VERSIONS = (13, 12, 14, 11, 15, 16)  # those with wheels on most systems come first
# Two programs for `python -c`.
_PRINT_VERSION = "import sys; print(sys.version.split()[0]); sys.exit(sys.version_info < (3, 11))"
_PRINT_DEPENDENCIES = (
    "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; "
    "print(*project['dependencies'], sep='\\n')"
)
# What pip's errors contain when there is no network, and when a library has no wheel.
_OFFLINE_PHRASES = ("Retrying", "Could not fetch URL", "ConnectionError", "ProxyError", "timed out")
_NO_WHEEL_PHRASES = ("No matching distribution", "ResolutionImpossible")


def _run(*command: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace")


def _usable_version(*python: str | Path) -> str | None:
    """Return the version of the Python that a command starts, or None if it fails or is too old."""
    try:
        result = _run(*python, "-c", _PRINT_VERSION)
    except OSError:
        return None
    return None if result.returncode else result.stdout.strip()


def _candidate_pythons() -> Iterator[list[str]]:
    """Yield commands that may start a Python, in the order in which to try them."""
    yield [sys.executable]
    for minor in _MINOR_VERSIONS:
        yield ["py", f"-3.{minor}"] if os.name == "nt" else [f"python3.{minor}"]


def _is_up_to_date() -> bool:
    return INSTALLED_PROJECT.exists() and INSTALLED_PROJECT.read_bytes() == PROJECT.read_bytes()


def _has_pip() -> bool:
    return _run(VENV_PYTHON, "-m", "pip", "--version").returncode == 0


def _create_venv(python: list[str]) -> None:
    """Make an empty .venv with this Python, in place of any other, or exit."""
    if _run(*python, "-m", "venv", "--clear", VENV).returncode:
        sys.exit(
            f"Python could not make {VENV}. Unpack synface into a folder that you can "
            "write to. On Debian or Ubuntu: sudo apt install python3-venv"
        )


def _install() -> str | None:
    """Install the libraries into .venv from wheels alone.

    Returns:
        None if that worked, or pip's line of error if a library has no wheel for this Python.
        Any other failure exits.
    """
    print("Installing synface into .venv. It takes a minute or two, once.", file=sys.stderr)
    dependencies = _run(VENV_PYTHON, "-c", _PRINT_DEPENDENCIES).stdout.splitlines()
    options = ["--quiet", "--disable-pip-version-check", "--only-binary", ":all:"]
    result = _run(VENV_PYTHON, "-m", "pip", "install", *options, *dependencies)
    if result.returncode == 0:
        shutil.copy(PROJECT, INSTALLED_PROJECT)
        return None
    errors = result.stderr
    if any(phrase in errors for phrase in _OFFLINE_PHRASES):
        sys.exit(f"{errors}The libraries could not be fetched. The first start needs the internet.")
    for line in errors.splitlines():
        if any(phrase in line for phrase in _NO_WHEEL_PHRASES):
            return line
    sys.exit(f"{errors}synface could not be installed; the cause is above.")


def prepare() -> None:
    """Make .venv ready, with the first Python that all libraries have wheels for, or exit."""
    errors: dict[str, str] = {}  # pip's, by the version of each Python that has been tried
    if version := _usable_version(VENV_PYTHON):
        if _is_up_to_date():
            return
        if _has_pip():
            error = _install()
            if not error:
                return
            errors[version] = error
    for python in _candidate_pythons():
        version = _usable_version(*python)
        if not version or version in errors:
            continue
        _create_venv(python)
        error = _install()
        if not error:
            return
        errors[version] = error
    for version, error in errors.items():
        print(f"Python {version}: {error}", file=sys.stderr)
    sys.exit(
        "A library that synface needs is not made for that Python on this system. Install "
        "Python 3.13 from https://www.python.org/downloads/ and start this again."
    )


if __name__ == "__main__":
    prepare()
