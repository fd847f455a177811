"""`synface app`."""

import argparse
import logging
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from synface.cli.options import number
from synface.web.app.controls import AppControls
from synface.web.app.instance import Instance
from synface.web.app.run import run_app
from synface.web.app.store import Store
from synface.web.page import Page, open_browser

log = logging.getLogger("synface")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE",
        help="where the settings are kept (default: in your configuration folder)")  # fmt: skip
    add("--preview-port", type=number(int, 0, 65535), metavar="PORT",
        help="default: 8642, or a free port if that is taken")  # fmt: skip
    add("--browser", action=argparse.BooleanOptionalAction, default=True, help="open the page")


def run(args: argparse.Namespace) -> None:
    store = Store(args.config)
    with closing(Instance(store.path)) as instance:
        if url := instance.claim():  # a second double click shows the page again
            log.info("it is running already, at %s", url)
            if args.browser:
                webbrowser.open(url)
            return
        controls = AppControls(store)
        store.clear_unfinished(controls.config)
        log.addHandler(controls.notes)
        with closing(Page(args.preview_port, controls)) as page, suppress(KeyboardInterrupt):
            instance.announce(page.url)
            log.info("preview at %s", page.url)
            log.info("settings are kept in %s", store.path)
            if args.browser:
                open_browser(page)
            run_app(controls, page)
