import os
from pathlib import Path

import pytest
import soundfile
from hypothesis import settings

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.cli.main import main
from tools.harness import Receiver

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.helpers")


def pytest_addoption(parser):
    parser.addoption("--corpus", type=Path, help="also hold the accuracy floors on this corpus")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--corpus"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("corpus")])
        items[:] = [item for item in items if not item.get_closest_marker("corpus")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def recognizer():
    return synface.Recognizer()


@pytest.fixture(scope="session")
def speech():
    """The bundled clip at 16 kHz."""
    samples = read_speech(DEMO)
    samples.flags.writeable = False
    return samples


@pytest.fixture
def receiver():
    with Receiver() as listening:
        yield listening


@pytest.fixture
def clip(tmp_path, speech):
    """A short file that stops in mid-word."""
    path = tmp_path / "mi voz ñ 声.wav"
    soundfile.write(path, speech[4_000:33_600], 16_000, "FLOAT")
    return path


@pytest.fixture
def command(capfd):
    """Run the command line in this process: (exit code, stdout, stderr)."""

    def call(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return call
