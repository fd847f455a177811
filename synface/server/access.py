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
_PROXY_HEADERS = (
    "Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP",
    "CF-Connecting-IP", "True-Client-IP",
)  # fmt: skip


def read_token() -> str:
    """From the environment, since other users of the machine can read a command line."""
    return os.environ.get(TOKEN_VARIABLE, "").strip()


def is_forwarded(request: web.Request) -> bool:
    """Whether a proxy passed the request on. It may then come from anywhere, even on loopback."""
    return any(header in request.headers for header in _PROXY_HEADERS)


@dataclass(frozen=True)
class Access:
    """Any site's script can reach loopback, so even there not every request is the user's."""

    token: str = ""
    origins: Collection[str] = ()  # of other sites' pages that are let in
    admits: Callable[[str], bool] = lambda host: True  # of other machines
    on_refusal: Callable[[str, str], object] = lambda reason, complaint: None
    is_open: bool = False  # anyone may connect with no token, through a proxy and under any name
    allows_proxy: bool = False  # the same, but only under this machine's own name
    remedy: str = f"set {TOKEN_VARIABLE}"  # which lets a proxy's requests in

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
        elif not (is_named_safely or is_exposed or self.is_open):
            complaint = f"refused a request to another name than localhost; {self.remedy}"
            self.on_refusal("host", complaint)
            raise web.HTTPForbidden(text=f"ask for localhost, or on the server {self.remedy}\n")
        if is_forwarded(request) and not (self.token or self.is_open or self.allows_proxy):
            self.on_refusal("proxy", f"refused a request that a proxy forwarded; {self.remedy}")
            raise web.HTTPForbidden(text=f"to go through a proxy, on the server {self.remedy}\n")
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


def _is_this_machine(host: str) -> bool:
    """A health check may name no host at all."""
    try:
        name = urlsplit(f"//{host}").hostname
        return not host or name == "localhost" or bool(ipaddress.ip_address(name or ""))
    except ValueError:
        return False
