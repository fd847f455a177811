"""Headless Chromium, for the pictures and the tests."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, Route, sync_playwright

_PACKAGES = ("onnxruntime-web@1.22.0", "three@0.170.0", "typescript@5.6.3")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    """The browser in $CHROMIUM, or on the PATH, or else Playwright's own."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*_QUIET, *flags])
        try:
            yield browser
        finally:
            browser.close()


def node_modules() -> Path:
    """The libraries that the example pages take from a CDN, installed once beside Python."""
    folder = Path(sys.prefix, "node")
    if not all((folder / "node_modules" / name.partition("@")[0]).exists() for name in _PACKAGES):
        options = "--prefix", str(folder), "--ignore-scripts", "--no-audit", "--no-fund", "--silent"
        subprocess.run(["npm", "install", *options, *_PACKAGES], check=True, timeout=600)
    return folder / "node_modules"


def serve_cdn_locally(page: Page) -> None:
    folder = node_modules()

    def answer(route: Route) -> None:
        name, _, rest = route.request.url.partition("/npm/")[2].partition("/")
        assert name in _PACKAGES, f"{name} is not the version that is installed"
        kind = "application/wasm" if rest.endswith(".wasm") else "text/javascript"
        headers = {"Access-Control-Allow-Origin": "*"}
        route.fulfill(
            path=folder / name.partition("@")[0] / rest, content_type=kind, headers=headers
        )

    page.route("https://cdn.jsdelivr.net/npm/**", answer)
