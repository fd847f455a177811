"""The launcher for macOS and Linux. tools/wine_launcher.sh runs the one for Windows."""

import os
import shutil
import subprocess
import sys

from playwright.sync_api import expect

from tests.harness.processes import Process, free_port
from tests.helpers import copy_source

LAUNCHER = "tools/synface.command"


def copy(folder):
    copy_source(folder)
    return folder / LAUNCHER


def test_with_no_python_it_says_where_to_get_it(tmp_path):
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    done = subprocess.run(
        copy(tmp_path), env={"PATH": tmp_path}, stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.returncode == 1 and b"python.org" in done.stderr


def test_without_the_internet_or_without_wheels_it_names_the_cause(tmp_path):
    launcher = copy(tmp_path)
    (tmp_path / "no wheels").mkdir()
    env = {"PYTHON": os.path.realpath(sys.executable), "PIP_CONFIG_FILE": os.devnull}
    env |= {"PIP_FIND_LINKS": "", "PIP_EXTRA_INDEX_URL": "", "no_proxy": "*", "PIP_RETRIES": "1"}
    env["PATH"] = str(tmp_path)  # so that it finds no other Python to try
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    for index, cause in {
        f"http://127.0.0.1:{free_port()}": "needs the internet",
        (tmp_path / "no wheels").as_uri(): "is not made for that Python",
    }.items():
        with Process(launcher, env=env | {"PIP_INDEX_URL": index}, stdin=subprocess.DEVNULL) as app:
            assert app.wait() == 1 and cause in app.text


def test_it_installs_once_and_the_page_shows_the_compiling(page, tmp_path):
    command = copy(tmp_path / "山田 (1)"), "--no-browser", "--preview-port", 0
    env = {"PYTHON": os.path.realpath(sys.executable), "XDG_CONFIG_HOME": str(tmp_path)}
    for is_first in (True, False):
        with Process(*command, env=env | {"PYTHONPATH": ""}, stdin=subprocess.DEVNULL) as app:
            page.goto(app.expect(r"preview at (\S+)", 600)[1])
            if is_first:
                expect(page.locator("#compiling")).to_be_visible()
            page.click("#quit")
            assert app.wait() == 0 and ("Installing" in app.text) == is_first
