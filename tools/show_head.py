"""Render a head as the page does: a contact sheet of its sounds, and a short film.

python -m tools.show_head head.glb --sheet sheet.png --film film.mp4
"""

import argparse
import base64
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page

from synface._support.bundled import DEMO
from synface.animation.avatars.mouth import Avatar, load_avatar
from synface.animation.lips.frames import mouth_of
from synface.animation.lips.pose import CHANNELS
from synface.audio.files import read_speech
from synface.audio.resampler import resample
from synface.export.video import encode_film
from synface.phones import VISEMES
from synface.pipeline.recognizer import Recognizer, pipeline_of
from synface.web.page import Page as PageServer
from tests.harness.browser import chromium
from tools.assets.make_pictures import on_background, sheet

FPS = 25
_OPEN = """async () => {
    const { createAvatar } = await import("./avatar.js");
    const bytes = await (await fetch("head")).arrayBuffer();
    window.avatar = await createAvatar(bytes, { isStill: true });
    document.body.replaceChildren(avatar.canvas);
}"""
_DRAW = """([weights, view, seconds]) => {
    avatar.setView(view);
    avatar.model.show(weights);
    avatar.render(seconds);
    return avatar.canvas.toDataURL().split(",")[1];
}"""
Weights = Mapping[str, float]


@contextmanager
def studio(avatar: Avatar) -> Iterator[Page]:
    with closing(PageServer(0)) as server, chromium("--enable-unsafe-swiftshader") as browser:
        page = browser.new_page()
        page.route("**/head", lambda route: route.fulfill(body=avatar.model.data))
        page.goto(server.url + "face")
        page.evaluate(_OPEN)
        yield page


def picture(page: Page, weights: Weights, view: Weights) -> Image.Image:
    return on_background(base64.b64decode(page.evaluate(_DRAW, [weights, view, 1 / FPS])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("model", type=Path)
    add("--sound", type=Path, default=DEMO)
    add("--rig", help="default: the one that synface finds")
    add("--sheet", type=Path, help="each viseme, where the sound has most of it")
    add("--film", type=Path, help="an .mp4 with the sound, or a .webp")
    add("--seconds", type=float, default=6.0)
    add("--zoom", type=float, default=1.0, help="of the film")
    args = parser.parse_args()
    avatar, speech = load_avatar(args.model, args.rig), read_speech(args.sound)
    stream = (recognizer := Recognizer()).lips(16_000, fps=100, alive=True)
    frames = stream.push(speech).frames + stream.flush().frames
    view = pipeline_of(recognizer).animator(alive=True).view(avatar.rig)
    with studio(avatar) as page:
        if args.sheet:
            page.set_viewport_size({"width": 280, "height": 280})
            shapes = {}
            for viseme in VISEMES:
                most = max(frames, key=lambda f: mouth_of(f)[CHANNELS.index(viseme)])
                mouth = {n: w for n, w in view.weights(most).items() if n in avatar.rig.weights}
                shapes[viseme] = picture(page, mouth, {"zoom": 2.6, "up": -0.03, "yaw": 10})
            sheet(shapes).save(args.sheet)
        if args.film:
            page.set_viewport_size({"width": 360, "height": 400})
            close = {"zoom": args.zoom, "up": 0.6 * (1 - 1 / args.zoom)}
            chosen = frames[: round(100 * args.seconds) : 100 // FPS]
            _write_film([picture(page, view.weights(f), close) for f in chosen], speech, args.film)


def _write_film(pictures: list[Image.Image], speech: np.ndarray, path: Path) -> None:
    if path.suffix == ".webp":
        first, *rest = pictures
        return first.save(path, save_all=True, append_images=rest, duration=1000 // FPS, quality=80)
    with tempfile.TemporaryDirectory() as folder:
        resample(speech, 16_000, 48_000).tofile(sound := Path(folder, "sound"))
        encode_film(map(np.asarray, pictures), FPS, sound, path)


if __name__ == "__main__":
    main()
