"""Check that synface installs from wheels alone, on each system and Python that it claims.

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
_WITHOUT_WHEELS = {
    *(("aarch64-pc-windows-msvc", python) for python in ("3.11", "3.15")),
    *(("x86_64-apple-darwin", python) for python in ("3.14", "3.15")),
}


def has_pocketsphinx(system: str, python: str) -> bool:
    is_missing = system == "aarch64-pc-windows-msvc" or python in ("3.14", "3.15")
    return not is_missing and (system, python) != ("aarch64-manylinux_2_28", "3.12")


def problem(system: str, python: str, *extra: str) -> str:
    """pip takes the newest version even if it must be compiled, so that one needs a wheel."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(_PROJECT), "--no-header", *extra]
    command += ["--python-platform", system, "--python-version", python, "--no-annotate"]
    command += ["--no-python-downloads"]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    newest, built = (
        subprocess.run([*command, *more], capture_output=True, text=True, env=env)
        for more in ([], ["--only-binary", ":all:"])
    )
    if failed := next((run for run in (built, newest) if run.returncode), None):
        return " ".join(failed.stderr.split())
    unbuilt = sorted(set(newest.stdout.split()) - set(built.stdout.split()))
    return f"no wheel for {', '.join(unbuilt)}" if unbuilt else ""


def main() -> int:
    failures = 0
    for target in sorted(set(itertools.product(SYSTEMS, PYTHONS)) - _WITHOUT_WHEELS):
        extra = ["--extra", "script"] if has_pocketsphinx(*target) else []
        failures += bool(found := problem(*target, *extra))
        print(*target, *extra, found or "resolves", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
