"""Fetches the libraries that pages need from the user's npm registry.

Each archive is downloaded once, checked against its hash, and kept in the user's cache folder.
"""

import base64
import logging
import os
import re
import tarfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from synface._support.text import reason
from synface.errors import SynfaceError


class Package(NamedTuple):
    """One pinned version of an npm package."""

    name: str
    version: str
    sha512: str  # of its archive, in base64, as in npm's `integrity` field
    file_pattern: str  # matches the start of each path in it that the page may need


PACKAGES_3D = (
    Package(
        "three",
        "0.188.0",
        "GaivmqgAanchd5Jcw3qV2BY6HwWjkJsYDIuG7MHFNAiVFqrJJjgUtZR+wfCNNIfoWb7pFGcI5nywzfeyvCamYg==",
        r"build/three\.(core|module)\.js|examples/jsm/(controls/Orbit|loaders/(GLTF|DRACO|KTX2)"
        r"|math/ColorSpaces|utils/|libs/(draco/|basis/|meshopt_decoder|ktx-parse|zstddec))",
    ),
    Package(
        "@pixiv/three-vrm",
        "3.5.5",
        "RPXy7jYAXs704NIpZlosB0U2ENu21G9DrqGWdQgRe8dShaCo1ugpj+6BVPRCy91nt+MPMA96j5rbsSzEl0HlQA==",
        r"lib/three-vrm\.module\.min\.js",
    ),
)
# Only `<synface-face>` needs it, for `listen`, so it is not fetched until then.
ONNX_RUNTIME = Package(
    "onnxruntime-web",
    "1.31.1",
    "5GeH+bWQ+HxM10z7erGlsWqryrwMbSvm/1tkIsKTT48g0fI19VXVVC435t4t7VsPdSQeS7NmuZPXrQ73k82URw==",
    r"dist/(ort\.wasm\.bundle\.min\.mjs|ort-wasm-simd-threaded\.(wasm|mjs))$",
)
PACKAGES = (*PACKAGES_3D, ONNX_RUNTIME)
_DEFAULT_REGISTRY = "https://registry.npmjs.org"
_TIMEOUT_SECONDS = 15.0
_NPM_VARIABLE_PREFIX = "npm_config_"
_NPMRC_LINE = re.compile(r"(?m)^[ \t]*([^\s#;=]+)[ \t]*=([^\n;#]*)")  # key = value ; comment
_files: dict[Package, dict[str, bytes]] = {}  # of each package that has been unpacked
_lock = threading.Lock()


def fetch_libraries() -> str:
    """Fetch the 3D libraries now. Return "", or a message with the failure and its remedy."""
    try:
        for package in PACKAGES_3D:
            library_files(package)
    except SynfaceError as error:
        return str(error)
    return ""


def library_files(package: Package) -> dict[str, bytes]:
    """Return a package's files, by the paths that they would have under node_modules.

    The first call may block while it downloads them.

    Raises:
        SynfaceError: The package is not in the cache, and could not be downloaded.
    """
    if package not in _files:
        with _lock:
            _files[package] = _files.get(package) or _unpack(package)
    return _files[package]


def _unpack(package: Package) -> dict[str, bytes]:
    files = {}
    with tarfile.open(_fetch(package)) as archive:
        for member in archive:
            path = member.name.partition("/")[2]  # npm puts everything in one folder
            if re.match(package.file_pattern, path) and (file := archive.extractfile(member)):
                files[f"{package.name}/{path}"] = file.read()
    return files


def _fetch(package: Package) -> str:
    """Return the path of the package's archive, which is downloaded unless the cache has it."""
    import pooch  # it is slow to import, and few commands need it

    folder = platformdirs.user_cache_path("synface", appauthor=False)
    scope, _, short_name = package.name.rpartition("/")
    name = f"{short_name}-{package.version}.tgz"
    settings = _npm_settings()
    registry = settings.get(f"{scope}:registry") or settings.get("registry") or _DEFAULT_REGISTRY
    url = f"{registry.rstrip('/')}/{package.name}/-/{name}"
    if not (folder / name).exists():
        _log_fetch(url)
    pooch.get_logger().setLevel(logging.ERROR)  # it would print a password in the URL
    digest = f"sha512:{base64.b64decode(package.sha512).hex()}"
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, **_request_options(url, settings))
    try:
        return str(pooch.retrieve(url, digest, name, folder, downloader=downloader))
    except (OSError, ValueError) as error:
        is_wrong_hash = str(error).startswith("SHA512")
        cause = "it is not the file that synface was made for" if is_wrong_hash else reason(error)
        remedy = "run `synface warm-up`" if package in PACKAGES_3D else "load the page again"
        message = (
            f"the page needs {package.name}, which could not be fetched from {url} ({cause}). "
            f"Once that is mended, {remedy}; or save that file as {folder / name}"
        )
        raise SynfaceError(_without_passwords(message)) from None


@cache  # a page keeps trying while the registry cannot be reached
def _log_fetch(url: str) -> None:
    logging.getLogger("synface").info("fetching %s, once", _without_passwords(url))


def _request_options(url: str, settings: dict[str, str]) -> dict[str, Any]:
    """Translate npm's token, proxy and certificate settings into options for `requests`."""
    options: dict[str, Any] = {}
    location = url.lower().partition(":")[2]
    for key, token in settings.items():
        # A token's key names the URLs that it is for, as in //registry.example/path/:_authToken.
        prefix = key.removesuffix(":_authtoken").rstrip("/") + "/"
        if key.endswith(":_authtoken") and location.startswith(prefix):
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
    """Read npm's settings, with lower-case keys. The environment overrides the user's .npmrc."""
    from_environment = {
        name.lower().removeprefix(_NPM_VARIABLE_PREFIX): value
        for name, value in os.environ.items()
        if name.lower().startswith(_NPM_VARIABLE_PREFIX)
    }
    settings = {}
    with suppress(OSError, RuntimeError):  # no such file, or no home folder
        npmrc = Path(from_environment.get("userconfig") or "~/.npmrc").expanduser()
        for key, value in _NPMRC_LINE.findall(npmrc.read_text("utf-8-sig", "replace")):
            settings[key.lower()] = os.path.expandvars(value.strip().strip("\"'"))
    return settings | {key: value for key, value in from_environment.items() if value}
