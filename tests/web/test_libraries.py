import base64
import hashlib
import io
import json
import os
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from synface.errors import SynfaceError
from synface.web import libraries
from synface.web.files import CLIENT
from tests.harness.browser import Site
from tests.harness.processes import free_port


@pytest.fixture
def tarball(tmp_path, monkeypatch):
    """A package, and where it lies in a registry's folder."""
    (path := tmp_path / "@a/b/-/b-1.0.0.tgz").parent.mkdir(parents=True)
    with tarfile.open(path, "w:gz") as archive:
        for name in ("package/b.js", "package/other.js"):
            (member := tarfile.TarInfo(name)).size = 2
            archive.addfile(member, io.BytesIO(b"ok"))
    digest = base64.b64encode(hashlib.sha512(path.read_bytes()).digest()).decode()
    package = libraries.Package("@a/b", "1.0.0", digest, "b.js")
    monkeypatch.setattr(libraries, "PACKAGES", [package])
    monkeypatch.setattr(libraries, "_files", {})
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("npm_config_userconfig", str(tmp_path / "npmrc"))
    monkeypatch.setenv("no_proxy", "*")
    for name in os.environ:
        if name.lower().startswith("npm_config_") and "proxy" in name.lower():
            monkeypatch.delenv(name)
    return path


def files():
    return libraries.library_files(libraries.PACKAGES[0])


def test_it_is_fetched_once_from_the_users_registry(tarball, tmp_path):
    with Site(tmp_path) as registry:
        (tmp_path / "npmrc").write_text(f"; mine\n@a:registry = {registry.origin}/\n")
        assert files() == {"@a/b/b.js": b"ok"}
    libraries._files.clear()
    assert files() == {"@a/b/b.js": b"ok"}


def test_another_file_is_refused(tarball, tmp_path):
    tarball.write_bytes(tarball.read_bytes() + b"\0")
    with Site(tmp_path) as registry, pytest.raises(SynfaceError, match="not the file"):
        (tmp_path / "npmrc").write_text(f"@a:registry={registry.origin}")
        files()
    assert not list(tmp_path.glob("cache/*/*"))


def test_the_npm_package_has_the_same_versions():
    wanted = json.loads((CLIENT / "package.json").read_text())["dependencies"]
    assert all(wanted[package.name] == package.version for package in libraries.PACKAGES)


def test_npms_proxy_is_used(tarball, tmp_path, monkeypatch):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tarball.read_bytes())

    asked, registry = [], f"http://127.0.0.1:{free_port()}"
    monkeypatch.delenv("no_proxy")
    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        settings = f"@a:registry={registry}\nproxy=http://127.0.0.1:{proxy.server_port}\n"
        (tmp_path / "npmrc").write_text(settings)
        assert files() == {"@a/b/b.js": b"ok"}
    assert asked == [f"{registry}/@a/b/-/b-1.0.0.tgz"]


def test_a_failure_shows_no_password(tarball, tmp_path):
    (tmp_path / "npmrc").write_text(f"@a:registry=http://me:s3cret@127.0.0.1:{free_port()}")
    with pytest.raises(SynfaceError, match="could not be fetched") as caught:
        files()
    assert "s3cret" not in str(caught.value)
