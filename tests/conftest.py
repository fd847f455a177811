import os
import signal
import sys
import tempfile
from pathlib import Path

import pytest
import soundfile
from hypothesis import settings
from PIL import Image

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.cli.main import main
from tests.harness.processes import Receiver

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would every command that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
pytest.register_assert_rewrite("tests.helpers")

# What `--quick` runs. These need no program but Python, and no extra but `quick`.
QUICK = """
    animation/articulator/test_inference.py animation/articulator/test_tracks.py animation/avatars
    animation/face/test_motion.py animation/lips audio/test_resampler.py audio/test_samples.py cli
    evaluation/test_conditions.py evaluation/test_manifest.py export/test_corrections.py
    export/test_cue_timing.py live/sources/test_devices.py live/test_pacing.py live/test_session.py
    pipeline/test_configuration.py recognition/test_features.py recognition/test_model.py
    recognition/test_viterbi.py support/test_structs.py support/test_text.py
    telephony/test_parsers.py test_decoder.py test_layout.py web/app/test_store.py
""".split()


def pytest_configure(config):
    if config.getoption("--quick"):
        config.args = [str(Path(__file__).parent / name) for name in QUICK]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run the subset for daily work")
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


@pytest.fixture(autouse=True)
def ordinary_floats():
    """Training flushes subnormal numbers to zero for its whole thread, which Hypothesis refuses."""
    yield
    if torch := sys.modules.get("torch"):
        torch.set_flush_denormal(False)


@pytest.fixture(scope="session")
def recognizer():
    return synface.Recognizer()


@pytest.fixture(scope="session")
def speech():
    """The bundled clip at 16 kHz."""
    samples = read_speech(DEMO)
    samples.flags.writeable = False
    return samples


@pytest.fixture(scope="session")
def avatars(pytestconfig):
    """Other people's models, beside the corpus. Tests that take them are marked `corpus`."""
    return pytestconfig.getoption("--corpus").resolve().parent / "avatars"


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


@pytest.fixture(scope="module")
def browser():
    """Its microphone is the bundled clip."""
    from playwright.sync_api import expect  # only here, so that the other tests run without it

    from tests.harness.browser import chromium

    expect.set_options(timeout=60_000)
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "voice.wav"), read_speech(DEMO), 16_000)
        fake = "--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={path}"
        with chromium(
            *fake, "--use-fake-ui-for-media-stream", "--enable-unsafe-swiftshader"
        ) as running:
            yield running


@pytest.fixture
def page(browser):
    """A script that throws fails the test."""
    with browser.new_context(viewport={"width": 900, "height": 640}) as context:
        opened, errors = context.new_page(), []
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
    assert not errors


@pytest.fixture
def mouths(tmp_path):
    """Five vowels and a shut mouth, each of its own colour, over a base picture."""
    (folder := tmp_path / "my mouths").mkdir()
    base = Image.new("RGBA", (200, 200))
    base.paste("tan", (40, 20, 160, 180))
    base.save(folder / "base.png")
    colours = {
        "A": "red",
        "I": "green",
        "U": "blue",
        "E": "yellow",
        "O": "purple",
        "closed": "black",
    }
    for name, colour in colours.items():
        Image.new("RGBA", (60, 30), colour).save(folder / f"{name}.png")
    return folder
