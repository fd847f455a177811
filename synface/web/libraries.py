"""three.js and three-vrm: fetched once from the user's npm registry, and kept in the cache."""

import base64
import logging
import os
import re
import tarfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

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
_REGISTRY = "https://registry.npmjs.org"
_PATIENCE = 15.0  # seconds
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


def _unpack(package: Package) -> list[tuple[str, bytes]]:
    files = []
    with tarfile.open(_fetch(package)) as archive:
        for member in archive:
            path = member.name.partition("/")[2]
            if re.match(package.wanted, path) and (file := archive.extractfile(member)):
                files.append((f"{package.name}/{path}", file.read()))
    return files


def _fetch(package: Package) -> str:
    """Return the path of the package's archive, which is downloaded unless the cache has it."""
    import pooch  # it is slow to import, and only 3D avatars need it

    folder = platformdirs.user_cache_path("synface", appauthor=False)
    name = f"{package.name.rpartition('/')[2]}-{package.version}.tgz"
    settings = _npm_settings()
    scope = package.name.rpartition("/")[0]
    registry = settings.get(f"{scope}:registry") or settings.get("registry") or _REGISTRY
    url = f"{registry.rstrip('/')}/{package.name}/-/{name}"
    if not (folder / name).exists():
        logging.getLogger("synface").info("fetching %s, once", _without_passwords(url))
    pooch.get_logger().setLevel(logging.ERROR)  # it would print a password in the URL
    digest = f"sha512:{base64.b64decode(package.sha512).hex()}"
    downloader = pooch.HTTPDownloader(timeout=_PATIENCE, **_request_options(url, settings))
    try:
        return str(pooch.retrieve(url, digest, name, folder, downloader=downloader))
    except (OSError, ValueError) as error:
        is_other_file = str(error).startswith("SHA512")
        cause = "it is not the file that synface was made for" if is_other_file else reason(error)
        message = (
            f"3D avatars need {package.name}, which could not be fetched from {url} ({cause}). "
            f"Once that is mended, run `synface warm-up`; or save that file as {folder / name}"
        )
        raise SynfaceError(_without_passwords(message)) from None


def _request_options(url: str, settings: dict[str, str]) -> dict[str, Any]:
    """What npm's settings say of a token, a proxy and certificates, as options for `requests`."""
    options: dict[str, Any] = {}
    for key, token in settings.items():
        place = key.removesuffix(":_authtoken").rstrip("/") + "/"
        if key.endswith(":_authtoken") and url.lower().partition(":")[2].startswith(place):
            options["headers"] = {"Authorization": f"Bearer {token}"}
    proxy = settings.get("https-proxy") or settings.get("https_proxy") or settings.get("proxy")
    if proxy and proxy not in ("null", "false"):
        options["proxies"] = {"http": proxy, "https": proxy}
    if cafile := settings.get("cafile"):
        options["verify"] = os.path.expanduser(cafile)
    return options


def _without_passwords(text: str) -> str:
    return re.sub(r"//[^/\s]*@", "//", text)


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
        for key, value in re.findall(r"(?m)^[ \t]*([^\s#;=]+)[ \t]*=([^\n;#]*)", text):
            settings[key.lower()] = os.path.expandvars(value.strip().strip("\"'"))
    return settings | {key: value for key, value in given.items() if value}
