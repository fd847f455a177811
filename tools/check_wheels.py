"""Check that synface installs from wheels alone, on each system and Python that it supports.

It asks the package index through uv, from the `tools` extra: python -m tools.check_wheels
"""

import itertools
import os
import subprocess
import sys
from pathlib import Path

SYSTEMS = [
    f"{cpu}-{system}"
    for system in ("pc-windows-msvc", "apple-darwin", "manylinux_2_28")
    for cpu in ("x86_64", "aarch64")
]
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
_PROJECT = Path(__file__).parents[1] / "pyproject.toml"
# Some dependency is known to have no wheel for these, so they are not checked.
_UNSUPPORTED = {
    ("aarch64-pc-windows-msvc", "3.11"),
    ("aarch64-pc-windows-msvc", "3.15"),
    ("x86_64-apple-darwin", "3.14"),
    ("x86_64-apple-darwin", "3.15"),
}


def has_pocketsphinx(system: str, python: str) -> bool:
    """Return whether pocketsphinx, which the `script` extra needs, has a wheel for this target."""
    if system == "aarch64-pc-windows-msvc" or python in ("3.14", "3.15"):
        return False
    return (system, python) != ("aarch64-manylinux_2_28", "3.12")


def find_problem(system: str, python: str, *uv_options: str) -> str:
    """Return why synface would not install from wheels on a target, or "" if it would.

    pip takes the newest version of a package even if that must be compiled. So the dependencies
    must resolve to the same versions with and without the restriction to wheels.
    """
    newest = _resolve(system, python, *uv_options)
    wheels_only = _resolve(system, python, *uv_options, "--only-binary", ":all:")
    for result in (wheels_only, newest):
        if result.returncode:
            return " ".join(result.stderr.split())
    without_wheels = sorted(set(newest.stdout.split()) - set(wheels_only.stdout.split()))
    return f"no wheel for {', '.join(without_wheels)}" if without_wheels else ""


def _resolve(system: str, python: str, *uv_options: str) -> subprocess.CompletedProcess[str]:
    """Run uv, which prints the version that each dependency would have on a target."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(_PROJECT), *uv_options]
    command += ["--python-platform", system, "--python-version", python]
    command += ["--no-header", "--no-annotate", "--no-python-downloads"]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    return subprocess.run(command, capture_output=True, text=True, env=env)


def main() -> int:
    """Print a line for each target, and return 1 if any of them fails."""
    has_failed = False
    for system, python in sorted(set(itertools.product(SYSTEMS, PYTHONS)) - _UNSUPPORTED):
        extra = ["--extra", "script"] if has_pocketsphinx(system, python) else []
        problem = find_problem(system, python, *extra)
        print(system, python, *extra, problem or "resolves", flush=True)
        if problem:
            has_failed = True
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
