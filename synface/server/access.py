"""Decides which HTTP requests a server accepts, by their host, origin, address and token."""

import hmac
import ipaddress
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from aiohttp import web

from synface._support.addresses import is_loopback

TOKEN_VARIABLE = "SYNFACE_TOKEN"
# Names that exempt a route. Each route needs a name of its own, so a dot and a word may follow.
PUBLIC = "public"  # it needs no token
SHARED = "shared"  # it is not checked at all, so any site's pages may load it
_PROXY_HEADERS = (
    "Forwarded",
    "Via",
    "X-Forwarded-For",
    "X-Forwarded-Host",
    "X-Forwarded-Proto",
    "X-Real-IP",
    "CF-Connecting-IP",
    "True-Client-IP",
)
_MAX_LOGGED_CHARACTERS = 100


def read_token() -> str:
    """Return the token from the environment, or "". Other users could read a command line."""
    return os.environ.get(TOKEN_VARIABLE, "").strip()


def is_forwarded(request: web.Request) -> bool:
    """Return whether a proxy passed a request on. Even on loopback it may then be anyone's."""
    return any(header in request.headers for header in _PROXY_HEADERS)


def escape_for_log(text: str) -> str:
    """Return a peer's text with control and non-ASCII characters escaped."""
    return ascii(text)[1:-1]


@dataclass(frozen=True)
class Access:
    """A server's rules for access.

    They apply on loopback too, since a script on any site that the user visits can reach that.

    Attributes:
        token: What a request must give, or "" if none is needed.
        origins: The other sites whose pages are let in, or "*" for all.
        admits: Says whether a numeric address other than loopback may connect.
        on_refusal: Receives a refusal's reason, for the metrics, and a message for the log.
        allows_anonymous: Whether no token is needed even through a proxy or under any host name.
        allows_proxy: Whether a proxy needs no token, provided that it asks for localhost.
        remedy: What the user must do to let such requests in, for the error messages.
    """

    token: str = ""
    origins: Collection[str] = ()
    admits: Callable[[str], bool] = lambda host: True
    on_refusal: Callable[[str, str], object] = lambda reason, message: None
    allows_anonymous: bool = False
    allows_proxy: bool = False
    remedy: str = f"set {TOKEN_VARIABLE}"

    def check(self, request: web.Request, is_exposed: bool) -> None:
        """Return only if a request is allowed.

        Args:
            request: Any request, whose route has been resolved.
            is_exposed: Whether the server listens on another address than loopback.

        Raises:
            web.HTTPForbidden: Its origin, host name, proxy or address is not allowed.
            web.HTTPUnauthorized: It lacks the token.
        """
        exemption = (request.match_info.route.name or "").partition(".")[0]
        if exemption != SHARED:
            self._check(request, is_exposed, needs_token=exemption != PUBLIC)

    def find_refusal(self, request: web.Request, is_exposed: bool) -> str | None:
        """Return the reason for which an ordinary route would refuse a request, or None."""
        reasons = ["address"]
        try:
            silent = replace(self, on_refusal=lambda reason, _: reasons.append(reason))
            silent._check(request, is_exposed, needs_token=True)
        except web.HTTPClientError:
            return reasons[-1]
        return None

    def _check(self, request: web.Request, is_exposed: bool, needs_token: bool) -> None:
        self._check_origin_and_host(request, is_exposed)
        if is_forwarded(request) and not (self.token or self.allows_anonymous or self.allows_proxy):
            self.on_refusal("proxy", f"refused a request that a proxy forwarded; {self.remedy}")
            raise web.HTTPForbidden(text=f"to go through a proxy, on the server {self.remedy}\n")
        peer = request.remote or "::"
        if not is_loopback(peer) and not self.admits(peer):
            raise web.HTTPForbidden(text="this address is not in --allow\n")
        if self.token and needs_token and not self._has_token(request):
            self.on_refusal("token", "refused a client without the right token")
            raise web.HTTPUnauthorized(text="give the token: ?token= or Authorization: Bearer\n")

    def _check_origin_and_host(self, request: web.Request, is_exposed: bool) -> None:
        host = request.headers.get("Host", "").lower()
        origin = request.headers.get("Origin", "").lower()
        # By DNS rebinding, another site can point its own name at this address, and so be the same
        # origin. It cannot know the token, though.
        is_trusted_host = self.token or _is_localhost_or_address(host)
        if origin:
            is_own_page = is_trusted_host and origin in (f"http://{host}", f"https://{host}")
            if not is_own_page and origin not in self.origins and "*" not in self.origins:
                shown = escape_for_log(origin[:_MAX_LOGGED_CHARACTERS])
                self.on_refusal("origin", f"refused a page from {shown}")
                raise web.HTTPForbidden(text="this page's origin is not allowed\n")
        elif not (is_trusted_host or is_exposed or self.allows_anonymous):
            message = f"refused a request to another name than localhost; {self.remedy}"
            self.on_refusal("host", message)
            raise web.HTTPForbidden(text=f"ask for localhost, or on the server {self.remedy}\n")

    def _has_token(self, request: web.Request) -> bool:
        """Look in the Authorization header, or else the query: a browser's WebSocket sets none."""
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        return hmac.compare_digest(
            given.encode(errors="replace"), self.token.encode(errors="replace")
        )


def _is_localhost_or_address(host: str) -> bool:
    """Return whether a Host header needs no DNS. A health check may send an empty one."""
    try:
        name = urlsplit(f"//{host}").hostname
        if host and name != "localhost":
            ipaddress.ip_address(name or "")
    except ValueError:
        return False
    return True
