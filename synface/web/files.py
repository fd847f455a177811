"""Serves what a browser loads: the page's own files, the npm package, and its libraries."""

import asyncio
import logging
import re
from functools import cache
from pathlib import Path

from aiohttp import web

from synface.errors import STATUS, SynfaceError
from synface.server.access import PUBLIC, SHARED
from synface.web.libraries import PACKAGES, library_files

CLIENT = Path(__file__).parent / "client"  # the npm package
STATIC = Path(__file__).parent / "static"  # the page
_PAGE_FILES = {"": "index.html", "face": "overlay.html"}  # by their routes
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".svg": "image/svg+xml",
    ".wasm": "application/wasm",
}
# An import of a library by its package name, and where each such name leads under /vendor/.
_BARE_IMPORT = re.compile(
    rb"""(\b(?:from ?|import\()["'])"""
    rb"""(three/addons/|(?:three|@pixiv/three-vrm|onnxruntime-web/wasm)(?=["']))"""
)
_VENDOR_PATHS = {
    b"three": b"three/build/three.module.js",
    b"three/addons/": b"three/examples/jsm/",
    b"@pixiv/three-vrm": b"@pixiv/three-vrm/lib/three-vrm.module.min.js",
    b"onnxruntime-web/wasm": b"onnxruntime-web/dist/ort.wasm.bundle.min.mjs",
}
_CORS_HEADERS = {"Access-Control-Allow-Origin": "*", "Cross-Origin-Resource-Policy": "cross-origin"}


def client_routes() -> list[web.RouteDef]:
    """Return the routes of the npm package's modules and of the libraries under /vendor/.

    These files hold nothing of the user's, so any site's page may load them.
    """
    names = "|".join(re.escape(path.name) for path in CLIENT.glob("*.js"))
    return [web.get(f"/{{name:{names}|vendor/.+}}", _serve_client_file, name=SHARED)]


def page_routes() -> list[web.RouteDef]:
    """Return the routes of all the files that the page loads. They need no token."""
    return [*client_routes(), web.get("/{name:[a-z.]*}", _serve_page_file, name=PUBLIC)]


async def _serve_page_file(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    path = STATIC / _PAGE_FILES.get(name, name)
    if path.suffix not in _CONTENT_TYPES or not path.is_file():
        raise web.HTTPNotFound
    return _file_response(path.name, path.read_bytes())


async def _serve_client_file(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    if not name.startswith("vendor/"):
        return _file_response(name, (CLIENT / name).read_bytes(), _CORS_HEADERS)
    package = next((p for p in PACKAGES if name.startswith(f"vendor/{p.name}/")), None)
    if not package:
        raise web.HTTPNotFound
    try:
        files = await asyncio.to_thread(library_files, package)
    except SynfaceError as error:
        _warn_once(str(error))
        raise web.HTTPServiceUnavailable(text=str(error), headers=_CORS_HEADERS) from None
    body = files.get(name.removeprefix("vendor/"))
    if body is None or Path(name).suffix not in _CONTENT_TYPES:
        raise web.HTTPNotFound
    return _file_response(name, body, _CORS_HEADERS)


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("synface").warning("%s", message, extra=STATUS)


def _file_response(name: str, body: bytes, headers: dict[str, str] | None = None) -> web.Response:
    content_type = _CONTENT_TYPES[Path(name).suffix]
    if name.endswith(".js"):
        body = _resolve_imports(name, body)
    charset = None if name.endswith(".wasm") else "utf-8"
    return web.Response(body=body, content_type=content_type, charset=charset, headers=headers)


def _resolve_imports(name: str, script: bytes) -> bytes:
    """Replace package names, which a browser cannot import, with paths relative to the script."""
    vendor = b"./" + b"../" * name.count("/") + b"vendor/"
    return _BARE_IMPORT.sub(lambda match: match[1] + vendor + _VENDOR_PATHS[match[2]], script)
