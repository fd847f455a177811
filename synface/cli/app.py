"""`synface app` follows the microphone, with a web page on which everything is set up."""

import argparse
import logging
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from synface.cli.argument_types import number
from synface.web.app.controls import AppControls
from synface.web.app.instance import Instance
from synface.web.app.notes import RecentWarnings
from synface.web.app.remote import Remote
from synface.web.app.run import run_app
from synface.web.app.store import Store
from synface.web.page import Page, open_browser

log = logging.getLogger("synface")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="keep the settings in this YAML file (default: one in your configuration folder)",
    )
    parser.add_argument(
        "--preview-port",
        type=number(int, 0, 65535),
        metavar="PORT",
        help="serve the page on this port "
        "(default: the same as last time, at first 8642, or a free port if that is taken)",
    )
    parser.add_argument(
        "--browser",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="open the page in a browser (default: on)",
    )


def run(args: argparse.Namespace) -> None:
    """Run the app until it is stopped. If it is already running, only show its page."""
    store = Store(args.config)
    with closing(Instance(store.path)) as instance:
        running_url = instance.claim()
        if running_url:
            log.info("it is running already, at %s", running_url)
            if args.browser:
                webbrowser.open(running_url)
            return
        notes = RecentWarnings()
        log.addHandler(notes)
        controls = AppControls(store, notes)
        routes = Remote(controls).routes()
        page = Page(args.preview_port, controls, usual_port=controls.usual_port, routes=routes)
        with closing(page), suppress(KeyboardInterrupt):
            if args.preview_port is None:
                controls.remember_port(page.port)
            instance.announce(page.url)
            log.info("preview at %s", page.url)
            log.info("settings are kept in %s", store.path)
            if args.browser:
                open_browser(page)
            run_app(controls, page)
