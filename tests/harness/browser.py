"""Headless Chromium, for the pictures and the tests."""

import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import Browser, Page, Route, sync_playwright

ROOT = Path(__file__).parents[2]
_PACKAGES = (
    "onnxruntime-web@1.31.1", "three@0.188.0", "@pixiv/three-vrm@3.5.5",
    "@pixiv/three-vrm-animation@3.5.5", "@pipecat-ai/client-js@1.13.1",
    "@pipecat-ai/websocket-transport@1.7.1", "gltf-validator@2.0.0-dev.3.10",
    "draco3dgltf@1.5.7",
    "@gltf-transform/core@4.2.1", "@gltf-transform/extensions@4.2.1",
    "typescript@5.6.3", "esbuild@0.28.2", "eslint@9.39.1",
    "@eslint/js@9.39.1", "globals@16.5.0", "eslint-plugin-compat@6.0.2",
    "eslint-plugin-es-x@9.1.2", "doiuse@6.0.5",
)  # fmt: skip
# For a page: `isLoud()` says whether its speakers play, and `tones` lists the pitches that they
# have played, to the nearest 400 Hz.
LOUDSPEAKER = """{
  const analysers = new Map(), { connect } = AudioNode.prototype;
  AudioNode.prototype.connect = function (target, ...more) {
    if (target instanceof AudioDestinationNode && this.context instanceof AudioContext) {
      if (!analysers.has(target)) analysers.set(target, new AnalyserNode(this.context));
      connect.call(this, analysers.get(target));
    }
    return connect.call(this, target, ...more);
  };
  const pitches = () => [...analysers.values()].flatMap((analyser) => {
    const wave = new Float32Array(analyser.fftSize), { state, sampleRate } = analyser.context;
    analyser.getFloatTimeDomainData(wave);
    if (state !== "running" || !wave.some((x) => x > 0.02)) return [];
    const rises = wave.filter((x, t) => x > 0 && wave[t - 1] <= 0).length;
    return [(rises * sampleRate) / wave.length];
  });
  window.isLoud = () => pitches().length > 0;
  window.tones = [];
  let last;
  setInterval(() => {
    const [hertz] = pitches(), tone = 400 * Math.round(hertz / 400);
    const isSteady = Math.abs(hertz - tone) < 20 && Math.abs(last - tone) < 20;
    if (isSteady && tone && tones.at(-1) !== tone) tones.push(tone);
    last = hertz;
  }, 60);
}"""
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


def chromium_path() -> str | None:
    """The browser in $CHROMIUM, or on the PATH. None is Playwright's own."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    path = chromium_path()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*_QUIET, *flags])
        try:
            yield browser
        finally:
            browser.close()


def node_modules() -> Path:
    """What the example pages take from a CDN, and the tools that check our JavaScript and glTF."""
    folder = Path(sys.prefix, "node")
    if not (note := folder / "installed").exists() or note.read_text() != str(_PACKAGES):
        options = "--prefix", str(folder), "--ignore-scripts", "--no-audit", "--no-fund", "--silent"
        subprocess.run(["npm", "install", *options, *_PACKAGES], check=True, timeout=600)
        note.write_text(str(_PACKAGES))
    return folder / "node_modules"


def serve_cdn_locally(page: Page) -> None:
    folder = node_modules()

    def answer(route: Route) -> None:
        path = route.request.url.partition("/npm/")[2]
        (package,) = (name for name in _PACKAGES if path.startswith(f"{name}/"))
        file = folder / package.rpartition("@")[0] / path.removeprefix(f"{package}/")
        kind = "application/wasm" if file.suffix == ".wasm" else "text/javascript"
        route.fulfill(path=file, content_type=kind, headers={"Access-Control-Allow-Origin": "*"})

    page.route("https://cdn.jsdelivr.net/npm/**", answer)


def drop(page: Page, *paths: object) -> None:
    """Drop files or folders as a file manager does."""
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    session = page.context.new_cdp_session(page)
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 200, "y": 200, "data": data})


class Site(ThreadingHTTPServer):
    """Serves a folder, and behind it the repository, as `python -m http.server` would."""

    def __init__(self, folder: Path) -> None:
        class Files(SimpleHTTPRequestHandler):
            def translate_path(self, path: str) -> str:
                name = Path(super().translate_path(path)).relative_to(ROOT)
                return str(folder / name if (folder / name).exists() else ROOT / name)

            def log_message(self, *_: object) -> None:
                pass

        super().__init__(("127.0.0.1", 0), partial(Files, directory=str(ROOT)))
        self.origin = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
