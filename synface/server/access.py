"""Who may use a server: one rule for hosts, origins and tokens."""

import hmac
import ipaddress
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web

from synface._support.addresses import is_loopback

TOKEN_VARIABLE = "SYNFACE_TOKEN"
# Names of routes. The first needs no token, and the second is for any site's pages too.
PUBLIC, SHARED = "public", "shared"


def read_token() -> str:
    """From the environment, since other users of the machine can read a command line."""
    return os.environ.get(TOKEN_VARIABLE, "").strip()


@dataclass(frozen=True)
class Access:
    """Any site's script can reach loopback, so even there not every request is the user's."""

    token: str = ""
    origins: Collection[str] = ()  # of other sites' pages that are let in
    admits: Callable[[str], bool] = lambda host: True  # of other machines
    on_refusal: Callable[[str, str], object] = lambda reason, complaint: None

    def check(self, request: web.Request, is_exposed: bool) -> None:
        """Raises the refusal, if there is one."""
        if (route := request.match_info.route.name) == SHARED:
            return
        # Another site can point its own name at this address, and would then be the same origin.
        host = request.headers.get("Host", "").lower()
        is_named_safely = self.token or _is_this_machine(host)
        if origin := request.headers.get("Origin", "").lower():
            is_own = is_named_safely and origin in (f"http://{host}", f"https://{host}")
            if not is_own and origin not in self.origins and "*" not in self.origins:
                self.on_refusal("origin", f"refused a page from {ascii(origin[:100])[1:-1]}")
                raise web.HTTPForbidden(text="this page's origin is not allowed\n")
        # A page's own GET has no Origin, but its WebSocket always has one.
        elif not (is_named_safely or is_exposed or _is_websocket(request)):
            self.on_refusal("host", "refused a request to another name than localhost")
            raise web.HTTPForbidden(text="ask for localhost, or for this machine's address\n")
        if not is_loopback(peer := request.remote or "::") and not self.admits(peer):
            raise web.HTTPForbidden(text="this address is not in --allow\n")
        if self.token and route != PUBLIC and not self._has_token(request):
            self.on_refusal("token", "refused a client without the right token")
            raise web.HTTPUnauthorized(text="give the token: ?token= or Authorization: Bearer\n")

    def _has_token(self, request: web.Request) -> bool:
        """In the Authorization header, or in the query: a browser's WebSocket can set no header."""
        kind, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = bearer.strip() if kind.lower() == "bearer" else request.query.get("token", "")
        return hmac.compare_digest(*(t.encode(errors="replace") for t in (given, self.token)))


def _is_websocket(request: web.Request) -> bool:
    return request.headers.get("Upgrade", "").lower() == "websocket"


def _is_this_machine(host: str) -> bool:
    """A health check may name no host at all."""
    try:
        name = urlsplit(f"//{host}").hostname
        return not host or name == "localhost" or bool(ipaddress.ip_address(name or ""))
    except ValueError:
        return False
