"""Render a 3D head as the page does, into a contact sheet of its visemes or a short film.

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
from synface.animation.avatars.avatar import Avatar, load_avatar
from synface.animation.lips.animator import RigView
from synface.animation.lips.frames import Frame, mouth_of
from synface.animation.lips.pose import CHANNELS
from synface.audio.files import read_speech
from synface.audio.resampler import resample
from synface.export.video import encode_film
from synface.phones import VISEMES
from synface.pipeline.recognizer import Recognizer, pipeline_of
from synface.timebase import SAMPLE_RATE
from synface.web.page import Page as PageServer
from tests.harness.browser import chromium
from tools.assets.make_pictures import contact_sheet, on_background

_FILM_FPS = 25
_LIPS_FPS = 100
_MOUTH_VIEW = {"zoom": 2.6, "up": -0.03, "yaw": 10}
# Two JavaScript functions for the page. The second returns a PNG in base64.
_LOAD_AVATAR = """async () => {
    const { createAvatar } = await import("./avatar.js");
    const response = await fetch("head");
    window.avatar = await createAvatar(await response.arrayBuffer(), { isStill: true });
    document.body.replaceChildren(avatar.canvas);
}"""
_RENDER = """([weights, view, seconds]) => {
    avatar.setView(view);
    avatar.model.show(weights);
    avatar.render(seconds);
    return avatar.canvas.toDataURL().split(",")[1];
}"""
Weights = Mapping[str, float]


@contextmanager
def avatar_page(avatar: Avatar) -> Iterator[Page]:
    """Yield a page in headless Chromium that has the avatar loaded, ready for `render`."""
    with closing(PageServer(0)) as server, chromium("--enable-unsafe-swiftshader") as browser:
        page = browser.new_page()
        page.route("**/head", lambda route: route.fulfill(body=avatar.model.data))
        page.goto(server.url + "face")
        page.evaluate(_LOAD_AVATAR)
        yield page


def render(page: Page, weights: Weights, view: Mapping[str, float]) -> Image.Image:
    """Render the avatar with these weights. `view` has keys of the configuration's `view`."""
    png = base64.b64decode(page.evaluate(_RENDER, [weights, view, 1 / _FILM_FPS]))
    return on_background(png)


def main() -> None:
    """Animate the sound, and save the sheet, the film or both."""
    args = _parse_arguments()
    avatar = load_avatar(args.model, args.rig)
    speech = read_speech(args.sound)
    recognizer = Recognizer()
    stream = recognizer.lips(SAMPLE_RATE, fps=_LIPS_FPS, alive=True)
    frames = stream.push(speech).frames + stream.flush().frames
    rig_view = pipeline_of(recognizer).animator(alive=True).view(avatar.rig)
    with avatar_page(avatar) as page:
        if args.sheet:
            _render_sheet(page, avatar, rig_view, frames).save(args.sheet)
        if args.film:
            film_frames = frames[: round(_LIPS_FPS * args.seconds) : _LIPS_FPS // _FILM_FPS]
            _write_film(_render_film(page, rig_view, film_frames, args.zoom), speech, args.film)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("model", type=Path)
    add("--sound", type=Path, default=DEMO)
    add("--rig", help="default: the one that synface finds")
    add("--sheet", type=Path, help="each viseme, where the sound has most of it")
    add("--film", type=Path, help="an .mp4 with the sound, or a .webp")
    add("--seconds", type=float, default=6.0)
    add("--zoom", type=float, default=1.0, help="of the film")
    return parser.parse_args()


def _render_sheet(
    page: Page, avatar: Avatar, rig_view: RigView, frames: list[Frame]
) -> Image.Image:
    """Render the mouth in the strongest frame of each viseme, with the rest of the face still."""
    page.set_viewport_size({"width": 280, "height": 280})
    pictures = {}
    for viseme in VISEMES:
        channel = CHANNELS.index(viseme)
        strongest = max(frames, key=lambda frame: mouth_of(frame)[channel])
        weights = rig_view.weights(strongest)
        mouth = {name: weight for name, weight in weights.items() if name in avatar.rig.weights}
        pictures[viseme] = render(page, mouth, _MOUTH_VIEW)
    return contact_sheet(pictures)


def _render_film(
    page: Page, rig_view: RigView, frames: list[Frame], zoom: float
) -> list[Image.Image]:
    page.set_viewport_size({"width": 360, "height": 400})
    view = {"zoom": zoom, "up": 0.6 * (1 - 1 / zoom)}  # a closer view rises from the shoulders
    return [render(page, rig_view.weights(frame), view) for frame in frames]


def _write_film(pictures: list[Image.Image], speech: np.ndarray, path: Path) -> None:
    if path.suffix == ".webp":
        first, *rest = pictures
        first.save(path, save_all=True, append_images=rest, duration=1000 // _FILM_FPS, quality=80)
        return
    with tempfile.TemporaryDirectory() as folder:
        sound = Path(folder, "sound")
        resample(speech, SAMPLE_RATE, 48_000).tofile(sound)
        encode_film(map(np.asarray, pictures), _FILM_FPS, sound, path)


if __name__ == "__main__":
    main()
