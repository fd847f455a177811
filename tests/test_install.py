"""The package as users get it: away from the checkout, and with no torch."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.harness.processes import Process
from tests.helpers import copy_source


def check(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, timeout=900, **options)


def test_a_wheel_from_a_git_url_runs_the_demo_with_nowhere_to_cache(tmp_path, receiver):
    source, env = tmp_path / "source", tmp_path / "mi carpeta ñ"
    copy_source(source)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-C", source
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
        check(*git, *step)
    check(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "-q",
        "--no-deps",
        "-w",
        tmp_path,
        f"git+{source.as_uri()}",
    )
    (wheel,) = tmp_path.glob("synface-*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"synface"}
    for wanted in (
        "english.synface",
        "near-speaker.detector",
        "MODEL_CARD.md",
        "rigs/vmc.yaml",
        "synface-face.js",
        "mouth-head.npz",
        "py.typed",
        "LICENSE",
    ):
        assert any(name.endswith(wanted) for name in names), wanted
    check(sys.executable, "-m", "venv", env)
    check(env / "bin/python", "-m", "pip", "install", "-q", "--no-compile", wheel)
    (package,) = env.glob("lib/*/site-packages/synface")
    assert not (package.parent / "torch").exists()
    # Permissions do not stop root, but a file where a folder is needed stops everyone.
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    homeless = {
        "HOME": os.devnull,
        "XDG_CACHE_HOME": os.devnull,
        "NUMBA_CACHE_DIR": "",
        "PYTHONPATH": "",
    }
    with Process(
        env / "bin/synface", "demo", "--osc", receiver.target, env=homeless, cwd=tmp_path
    ) as demo:
        assert demo.popen.wait(600) == 0, demo.text
    assert len(receiver.changes()) > 60
    with Process(
        env / "bin/synface", "train", tmp_path, "-o", tmp_path, env=homeless, cwd=tmp_path
    ) as train:
        assert train.wait() == 1 and 'pip install ".[train]"' in train.text
