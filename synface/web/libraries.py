"""three.js and three-vrm: fetched once from the user's npm registry, and kept in the cache."""

import base64
import hashlib
import http.client
import io
import logging
import os
import re
import tarfile
import threading
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from synface._support.atomic import replacing
from synface._support.text import reason
from synface.errors import SynfaceError


class Package(NamedTuple):
    name: str
    version: str
    sha512: str
    wanted: str  # a pattern for those of its files that the page may need


PACKAGES = (
    Package(
        "three", "0.188.0",
        "GaivmqgAanchd5Jcw3qV2BY6HwWjkJsYDIuG7MHFNAiVFqrJJjgUtZR+wfCNNIfoWb7pFGcI5nywzfeyvCamYg==",
        r"build/three\.(core|module)\.js|examples/jsm/(controls/Orbit|loaders/(GLTF|DRACO|KTX2)"
        r"|math/ColorSpaces|utils/|libs/(draco/|basis/|meshopt_decoder|ktx-parse|zstddec))",
    ),
    Package(
        "@pixiv/three-vrm", "3.5.5",
        "RPXy7jYAXs704NIpZlosB0U2ENu21G9DrqGWdQgRe8dShaCo1ugpj+6BVPRCy91nt+MPMA96j5rbsSzEl0HlQA==",
        r"lib/three-vrm\.module\.min\.js",
    ),
)  # fmt: skip
_REGISTRY, _PATIENCE, _LARGEST = "https://registry.npmjs.org", 15.0, 50 * 10**6
_files: dict[str, bytes] = {}
_lock = threading.Lock()


def fetch_libraries() -> str:
    """Returns what went wrong, and what to do; or nothing."""
    try:
        library_files()
    except SynfaceError as error:
        return str(error)
    return ""


def library_files() -> dict[str, bytes]:
    """By their paths under node_modules. It may have to wait for the registry."""
    with _lock:
        if not _files:
            _files.update([pair for package in PACKAGES for pair in _unpack(package)])
        return _files


def cached_file(package: Package) -> Path:
    folder = platformdirs.user_cache_path("synface", appauthor=False)
    return folder / f"{package.name.rpartition('/')[2]}-{package.version}.tgz"


def _unpack(package: Package) -> list[tuple[str, bytes]]:
    files = []
    with tarfile.open(fileobj=io.BytesIO(_archive(package))) as archive:
        for member in archive:
            path = member.name.partition("/")[2]
            if re.match(package.wanted, path) and (file := archive.extractfile(member)):
                files.append((f"{package.name}/{path}", file.read()))
    return files


def _archive(package: Package) -> bytes:
    path = cached_file(package)
    with suppress(OSError):
        if _is_genuine(package, data := path.read_bytes()):
            return data
    registry = _registry(package.name)
    shown = re.sub(r"//[^/]*@", "//", url := f"{registry}/{package.name}/-/{path.name}")
    logging.getLogger("synface").info("fetching %s, once", shown)
    try:
        data = _download(url)
        if not _is_genuine(package, data):
            raise ValueError("what came is not the file that synface was made for")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise SynfaceError(
            f"3D avatars need {package.name}, which could not be fetched from {shown} "
            f"({reason(getattr(error, 'reason', None) or error)}). Go online once and run "
            f"`synface warm-up`, or save that file as {path}"
        ) from None
    with suppress(OSError, SynfaceError):  # then it is fetched again next time
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            partial.write_bytes(data)
    return data


def _is_genuine(package: Package, data: bytes) -> bool:
    return hashlib.sha512(data).digest() == base64.b64decode(package.sha512)


def _download(url: str) -> bytes:
    if not url.startswith(("https://", "http://")):
        raise ValueError("the registry is not a web address")
    request = urllib.request.Request(url)
    for key, token in _npm_settings().items():
        place = key.removesuffix(":_authtoken").rstrip("/") + "/"
        if key.endswith(":_authtoken") and url.lower().partition(":")[2].startswith(place):
            request.add_unredirected_header("Authorization", f"Bearer {token}")
    with urllib.request.urlopen(request, timeout=_PATIENCE) as reply:
        return bytes(reply.read(_LARGEST))


def _registry(name: str) -> str:
    settings, scope = _npm_settings(), name.rpartition("/")[0]
    return (settings.get(f"{scope}:registry") or settings.get("registry") or _REGISTRY).rstrip("/")


def _npm_settings() -> dict[str, str]:
    """As npm reads them: the user's .npmrc, and the environment over it."""
    prefix = "npm_config_"
    given = {
        k.lower()[len(prefix) :]: v for k, v in os.environ.items() if k.lower().startswith(prefix)
    }
    settings = {}
    with suppress(OSError, RuntimeError):
        text = (
            Path(given.get("userconfig") or "~/.npmrc")
            .expanduser()
            .read_text("utf-8-sig", "replace")
        )
        for key, value in re.findall(r"(?m)^[ \t]*([^\s#;=]+)[ \t]*=[ \t]*(\S+)", text):
            settings[key.lower()] = os.path.expandvars(value.strip("\"'"))
    return settings | {key: value for key, value in given.items() if value}
