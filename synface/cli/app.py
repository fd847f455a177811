"""`synface app`."""

import argparse
import http.client
import json
import logging
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from synface._support.addresses import LOOPBACK
from synface.app.controls import AppControls
from synface.app.run import run_app
from synface.app.store import Store
from synface.cli.options import number
from synface.web.page import DEFAULT_PORT, Page, open_browser

log = logging.getLogger("synface")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE",
        help="where the settings are kept (default: in your configuration folder)")  # fmt: skip
    add("--preview-port", type=number(int, 0, 65535), metavar="PORT",
        help="default: 8642, or a free port if that is taken")  # fmt: skip
    add("--browser", action=argparse.BooleanOptionalAction, default=True, help="open the page")


def run(args: argparse.Namespace) -> None:
    store, port = Store(args.config), args.preview_port
    if port != 0 and _is_running(usual := port or DEFAULT_PORT, store):
        log.info("it is running already, at %s", url := f"http://{LOOPBACK}:{usual}/")
        if args.browser:
            webbrowser.open(url)
        return
    controls = AppControls(store)
    log.addHandler(controls.notes)
    with closing(Page(port, controls)) as page, suppress(KeyboardInterrupt):
        log.info("preview at %s", page.url)
        log.info("settings are kept in %s", store.path)
        if args.browser:
            open_browser(page)
        run_app(controls, page)


def _is_running(port: int, store: Store) -> bool:
    """A second double click should show the page again, and leave OBS its address."""
    try:
        with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=1)) as connection:
            connection.request("GET", "/setup")
            return bool(
                json.loads(connection.getresponse().read(10**6))["app"]["file"] == str(store.path)
            )
    except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException):
        return False
