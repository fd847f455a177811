from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.harness.processes import SYNFACE, Process, VirtualSound


@pytest.fixture(scope="module")
def sound():
    with VirtualSound() as running:
        yield running


@pytest.fixture
def config(tmp_path):
    """Where `app` keeps its settings."""
    (tmp_path / "synface").mkdir()
    return tmp_path / "synface/config.yaml"


@pytest.fixture
def app(page, sound, tmp_path):
    """Start the app and open its page. It yields the process and the page's address."""

    @contextmanager
    def start(port=0):
        env = sound.env | {"XDG_CONFIG_HOME": str(tmp_path)}
        with Process(*SYNFACE, "app", "--no-browser", "--preview-port", port, env=env) as running:
            page.goto(url := running.expect(r"preview at (\S+)")[1])
            expect(page.locator("#sliders")).to_be_visible()
            yield running, url
            assert "Traceback" not in running.text

    return start
