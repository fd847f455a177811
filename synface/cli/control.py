"""`synface control` sends one action to the running app. It imports little, so that it is quick."""

import argparse
import http.client
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, urlsplit

from synface.errors import SynfaceError
from synface.web.app.paths import config_path, url_path

_SWITCHES = ("mute", "push-to-talk", "talk")
_TIMEOUT_SECONDS = 3


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "action", choices=(*_SWITCHES, "expression", "avatar"), help="what to change"
    )
    parser.add_argument(
        "value",
        nargs="*",
        help="on, off or toggle (the default); an expression's name, or neutral; or an avatar's "
        "name, next, previous or drawn",
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="control the app that was started with this --config (default: the one without)",
    )
    which.add_argument("--url", help="control the app whose page is at this address")


def run(args: argparse.Namespace) -> None:
    """Send the action, and print the app's answer."""
    value = " ".join(args.value)
    if not value and args.action not in _SWITCHES:
        raise SynfaceError(f"say which {args.action}: synface control {args.action} NAME")
    url = args.url or _running_url(args.config)
    path = f"/control/{args.action}/{quote(value or 'toggle', safe='', errors='replace')}"
    try:
        address = urlsplit(url if "//" in url else f"//{url}").netloc
        with closing(http.client.HTTPConnection(address, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("POST", path)
            response = connection.getresponse()
            answer = response.read().decode(errors="replace").strip()
    except (OSError, ValueError, http.client.HTTPException):
        raise SynfaceError(f"no app answers at {url}; start it with `synface app`") from None
    if response.status in (http.client.BAD_REQUEST, http.client.FORBIDDEN):
        raise SynfaceError(answer)
    if response.status != http.client.OK:
        raise SynfaceError(f"what answers at {url} is not `synface app`")
    print(answer)


def _running_url(config: Path | None) -> str:
    try:
        return url_path(config_path(config)).read_text("ascii")
    except FileNotFoundError:
        raise SynfaceError(
            "the app is not running; start it with `synface app`, or if you started it with "
            "--config, give the same here"
        ) from None
