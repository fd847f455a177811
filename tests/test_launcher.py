"""The launcher for macOS and Linux. tools/wine_launcher.sh runs the one for Windows."""

import os
import shutil
import subprocess
import sys

from playwright.sync_api import expect

from tests.helpers import copy_source
from tools.harness import Process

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


def test_it_installs_once_and_the_page_shows_the_compiling(page, tmp_path):
    command = copy(tmp_path / "my synface"), "--no-browser", "--preview-port", 0
    env = {"PYTHON": os.path.realpath(sys.executable), "XDG_CONFIG_HOME": str(tmp_path)}
    for is_first in (True, False):
        with Process(*command, env=env | {"PYTHONPATH": ""}, stdin=subprocess.DEVNULL) as app:
            page.goto(app.expect(r"preview at (\S+)", 600)[1])
            if is_first:
                expect(page.locator("#compiling")).to_be_visible()
            page.click("#quit")
            assert app.wait() == 0 and ("Installing" in app.text) == is_first
