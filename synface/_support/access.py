"""Who may use a server that browsers can reach."""

import hmac
import ipaddress
import os
from urllib.parse import urlsplit

from aiohttp import web

TOKEN_VARIABLE = "SYNFACE_TOKEN"


def read_token() -> str:
    """From the environment, since other users of the machine can read a command line."""
    return os.environ.get(TOKEN_VARIABLE, "").strip()


def has_token(request: web.BaseRequest, token: str) -> bool:
    """In the Authorization header, or in the query: a browser's WebSocket can set no header."""
    kind, _, bearer = request.headers.get("Authorization", "").partition(" ")
    given = bearer.strip() if kind.lower() == "bearer" else request.query.get("token", "")
    return hmac.compare_digest(given.encode(errors="replace"), token.encode(errors="replace"))


def is_own_origin(request: web.BaseRequest) -> bool:
    """True too if there is no Origin: a browser gives one with every WebSocket and POST."""
    host = request.headers.get("Host", "")
    return request.headers.get("Origin", f"http://{host}") in (f"http://{host}", f"https://{host}")


def names_this_machine(request: web.BaseRequest) -> bool:
    """Another site can point its own name at this address, and would then be the same origin."""
    try:
        name = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
