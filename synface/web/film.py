"""Paints a film of a 3D model with the page's own renderer, in the user's installed browser.

The browser runs without a window, and Playwright, which is the `film` extra, drives it.
"""

import base64
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict

from PIL import Image
from playwright.sync_api import Browser, BrowserType, sync_playwright
from playwright.sync_api import Error as BrowserError
from playwright.sync_api import Page as BrowserPage

from synface.animation.avatars.avatar import Avatar
from synface.errors import SynfaceError
from synface.export.film.style import FilmStyle
from synface.export.film.writer import Frames
from synface.export.take import ExportTake
from synface.web.libraries import fetch_libraries
from synface.web.look import Look
from synface.web.page import Page
from synface.web.setup import PageSetup

BROWSER_VARIABLE = "SYNFACE_BROWSER"
_DEFAULT_SIZE = (720, 720)
_PROGRAM_NAMES = ("chromium", "chromium-browser", "google-chrome", "microsoft-edge")
_CHANNELS = ("chrome", "msedge")  # Playwright knows where their installers put these
# With no graphics card, the browser renders in software.
_FLAGS = ["--enable-gpu", "--enable-unsafe-swiftshader", "--disable-quic", "--no-proxy-server"]
_NO_BROWSER = (
    "a film of a 3D model needs Chrome, Edge or Chromium, and none was found. Install one, such "
    "as with `sudo apt install chromium` or from google.com/chrome; or give the path of one in "
    f"{BROWSER_VARIABLE}"
)
_START = """async (settings) => {
    const { startFilm } = await import("./film.js");
    window.film = await startFilm(settings);
}"""
_RENDER = "(weights) => film.render(weights)"


def paint_model(avatar: Avatar, take: ExportTake, style: FilmStyle) -> Frames:
    """Yield the model in each frame of a take of its own rig.

    Raises:
        SynfaceError: There is no browser, three.js cannot be fetched, or the model does not draw.
    """
    look = Look(avatar=avatar)
    width, height = style.size or _DEFAULT_SIZE
    settings = {
        "look": look.description,
        "width": width,
        "height": height,
        "view": asdict(style.view) if style.view else None,
        "expression": style.expression,
        "frameSeconds": 1 / take.fps,
    }
    if problem := fetch_libraries():
        raise SynfaceError(problem)
    try:
        with closing(Page(0, PageSetup(look=look))) as server, _browser_page() as page:
            page.goto(f"{server.url}film.html")
            page.evaluate(_START, settings)
            for frame in take.frames():
                png = base64.b64decode(page.evaluate(_RENDER, frame.weights))
                yield Image.open(io.BytesIO(png)).convert("RGBA")
    except BrowserError as error:
        cause = error.message.splitlines()[0].rpartition("Error: ")[2]
        raise SynfaceError(f"cannot film {avatar.model.name}: {cause}") from None


@contextmanager
def _browser_page() -> Iterator[BrowserPage]:
    # The browser ends with Playwright. Closing it by a call would hang after a Ctrl-C.
    with sync_playwright() as playwright:
        yield _launch(playwright.chromium).new_page()


def _launch(chromium: BrowserType) -> Browser:
    named = os.environ.get(BROWSER_VARIABLE)
    path = next(filter(None, map(shutil.which, [named] if named else _PROGRAM_NAMES)), None)
    if path:
        return chromium.launch(executable_path=path, args=_FLAGS)
    if named:
        raise SynfaceError(f"{BROWSER_VARIABLE} is {named}, which is not a program")
    for channel in _CHANNELS:
        try:
            return chromium.launch(channel=channel, args=_FLAGS)
        except BrowserError:
            continue
    raise SynfaceError(_NO_BROWSER)
