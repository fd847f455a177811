"""The scripts that a browser loads: the JavaScript package, the page's own, and their libraries."""

import asyncio
import re
from pathlib import Path

from aiohttp import web

from synface.errors import SynfaceError
from synface.server.access import PUBLIC, SHARED
from synface.web.libraries import library_files

CLIENT, STATIC = Path(__file__).parent / "client", Path(__file__).parent / "static"
_TYPES = {
    ".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml",
    ".wasm": "application/wasm",
}  # fmt: skip
_PLACES = {
    b"three": b"three/build/three.module.js", b"three/addons/": b"three/examples/jsm/",
    b"@pixiv/three-vrm": b"@pixiv/three-vrm/lib/three-vrm.module.min.js",
}  # fmt: skip
_IMPORT = re.compile(rb"""(\bfrom ?["'])(three/addons/|(?:three|@pixiv/three-vrm)(?=["']))""")
_FOR_ANY_SITE = {"Access-Control-Allow-Origin": "*", "Cross-Origin-Resource-Policy": "cross-origin"}


def client_routes() -> list[web.RouteDef]:
    """They hold nothing of the user's, so any site's page may load them."""
    names = "|".join(re.escape(path.name) for path in CLIENT.glob("*.js"))
    return [web.get(f"/{{name:{names}|vendor/.+}}", _shared, name=SHARED)]


def page_routes() -> list[web.RouteDef]:
    return [*client_routes(), web.get("/{name:[a-z.]*}", _own, name=PUBLIC)]


async def _own(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    path = STATIC / {"": "index.html", "face": "overlay.html"}.get(name, name)
    if path.suffix not in _TYPES or not path.is_file():
        raise web.HTTPNotFound
    return _reply(path.name, path.read_bytes())


async def _shared(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    if not name.startswith("vendor/"):
        return _reply(name, (CLIENT / name).read_bytes(), _FOR_ANY_SITE)
    try:
        body = (await asyncio.to_thread(library_files)).get(name.removeprefix("vendor/"))
    except SynfaceError as error:
        raise web.HTTPServiceUnavailable(text=str(error), headers=_FOR_ANY_SITE) from None
    if body is None or Path(name).suffix not in _TYPES:
        raise web.HTTPNotFound
    return _reply(name, body, _FOR_ANY_SITE)


def _reply(name: str, body: bytes, headers: dict[str, str] | None = None) -> web.Response:
    """A browser knows no package by its name, so imports get the way to it."""
    kind = _TYPES[Path(name).suffix]
    if name.endswith(".js"):
        way = b"./" + b"../" * name.count("/") + b"vendor/"
        body = _IMPORT.sub(lambda found: found[1] + way + _PLACES[found[2]], body)
    charset = None if name.endswith(".wasm") else "utf-8"
    return web.Response(body=body, content_type=kind, charset=charset, headers=headers)
