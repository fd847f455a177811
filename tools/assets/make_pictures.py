"""Make the pictures that are screenshots of the page, in headless Chromium.

They are the manual's sheet of visemes, its picture of the app, and the sprites from which
`synface export -f mp4` draws the face.

python -m tools.assets.make_pictures head.glb   # the app's model, from tools.assets.make_head
"""

import io
import itertools
import json
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import Page

import synface
from synface._support.bundled import DEMO
from synface.animation.articulator.kmeans import fit_codebook
from synface.animation.lips.pose import CLOSURE, LIP_TO_TEETH, POSE
from synface.audio.files import read_speech
from synface.export.film.drawn_face import FACE_SPRITES
from synface.export.film.style import SLATE
from synface.web.page import Page as PageServer
from tests.harness.browser import chromium
from tests.harness.processes import SYNFACE, Process, VirtualSound
from tools.assets.make_names import viseme_poses

IMAGES = Path(__file__).parents[2] / "docs" / "img"
_CAPTIONS = {
    "sil": "rest", "PP": "p b m", "FF": "f v", "TH": "th", "DD": "t d", "kk": "k g h",
    "CH": "ch j sh", "SS": "s z", "nn": "n l", "RR": "r", "aa": "car", "E": "bed", "ih": "tip",
    "oh": "toe", "ou": "boot",
}  # fmt: skip
_SHEET_COLUMNS = 5
_SHEET_ROWS = 3
_SHEET_GAP = 4  # like all sizes here, in pixels
_CAPTION_HEIGHT = 30
_SCREENSHOT_AFTER_MS = 1500  # of speech, which fills the app's strip of phones

_FILM_SIZE = (960, 1088)
_Box = tuple[int, int, int, int]  # left, top, right, bottom
_Poses = list[Sequence[float]]  # the values of some channels in each sprite
# The parts of the film's face that move.
_MOUTH_BOX = (192, 480, 768, 992)
_EYES_BOX = (288, 384, 672, 480)
_BROWS_BOX = (256, 304, 704, 384)
_MOUTH_SPRITES = 96
_CONTACT_SPRITES = 8  # those of them that are learnt from frames of p, b, m, f and v

# Replaces the page's face with one that only this script moves, as the global `face`.
_CREATE_FACE = """async () => {
    const { createFace } = await import("./face.js");
    const stage = document.getElementById("stage");
    stage.replaceChildren();
    window.face = createFace(stage);
}"""


def draw_face(page: Page, channels: dict[str, float]) -> Image.Image:
    """Return an RGBA screenshot of the drawn face, on a page that `shape_pictures` has set up."""
    page.evaluate("channels => face.draw(channels)", channels)
    return Image.open(io.BytesIO(page.screenshot(omit_background=True))).convert("RGBA")


def shape_pictures(page: Page, url: str) -> dict[str, Image.Image]:
    """Open the drawn face from the server at `url`, and return a close-up of each viseme."""
    page.set_viewport_size({"width": 216, "height": 198})
    page.goto(url + "face")
    page.wait_for_selector("svg")
    page.evaluate(_CREATE_FACE)
    page.evaluate("face.zoom('lips')")
    return {
        viseme: draw_face(page, dict(zip(POSE, pose, strict=True)))
        for viseme, pose in viseme_poses().items()
    }


def contact_sheet(pictures: dict[str, Image.Image]) -> Image.Image:
    """Lay out equal pictures of the 15 visemes in a grid, each over its name and its sounds."""
    width, height = pictures["sil"].size
    cell_width = width + _SHEET_GAP
    cell_height = height + _CAPTION_HEIGHT
    size = (_SHEET_COLUMNS * cell_width + _SHEET_GAP, _SHEET_ROWS * cell_height + _SHEET_GAP)
    sheet = Image.new("RGB", size, SLATE[:3])
    font = ImageFont.load_default(16)
    for number, (viseme, picture) in enumerate(pictures.items()):
        row, column = divmod(number, _SHEET_COLUMNS)
        left = _SHEET_GAP + column * cell_width
        top = _SHEET_GAP + row * cell_height
        sheet.paste(picture, (left, top), picture)
        centre = (left + width / 2, top + height + _CAPTION_HEIGHT / 2)
        ImageDraw.Draw(sheet).text(centre, f"{viseme}  ({_CAPTIONS[viseme]})", "white", font, "mm")
    return sheet


def save_film_sprites(page: Page) -> None:
    """Save the archive that `synface.export.film.drawn_face` reads.

    It has the face at rest, and its mouth, its eyes and its brows in their commonest poses.
    """
    parts: dict[str, tuple[_Box, Sequence[str], _Poses]] = {
        "mouth": (_MOUTH_BOX, POSE, _mouth_poses()),
        "eyes": (_EYES_BOX, ("blink", "laugh", "gaze_yaw", "gaze_pitch"), _eye_poses()),
        "brows": (_BROWS_BOX, ("brows",), [[step / 9] for step in range(10)]),
    }
    width, height = _FILM_SIZE
    page.set_viewport_size({"width": width, "height": height})
    with zipfile.ZipFile(FACE_SPRITES, "w") as archive:

        def save(name: str, picture: Image.Image) -> None:
            with archive.open(f"{name}.webp", "w") as file:
                picture.save(file, "WEBP", quality=90)

        save("rest", draw_face(page, {}))
        layout = []
        for name, (box, channels, poses) in parts.items():
            layout.append({"name": name, "box": box, "channels": channels, "poses": poses})
            for number, pose in enumerate(poses):
                face = draw_face(page, dict(zip(channels, pose, strict=True)))
                save(f"{name}-{number}", face.crop(box))
        archive.writestr("parts.json", json.dumps(layout))


def _mouth_poses() -> _Poses:
    """Return the pose at rest, each viseme's, and k-means centres of the demo clip's poses."""
    frames = synface.animate(read_speech(DEMO), 16_000, "pose", 100, None)
    spoken = np.array([list(frame.weights.values()) for frame in frames])
    is_contact = spoken[:, [CLOSURE, LIP_TO_TEETH]].max(axis=1) == 1
    poses: list[Any] = [np.zeros(len(POSE)), *viseme_poses().values()]
    poses.extend(fit_codebook(spoken[is_contact], _CONTACT_SPRITES))
    poses.extend(fit_codebook(spoken[~is_contact], _MOUTH_SPRITES - len(poses)))
    return np.round(poses, 2).tolist()


def _eye_poses() -> _Poses:
    """Return rows of (blink, laugh, gaze_yaw, gaze_pitch)."""
    yaws = (-0.4, -0.25, -0.12, 0, 0.12, 0.25, 0.4)
    pitches = (-0.25, 0, 0.25)
    gazes = [(0, 0, yaw, pitch) for yaw, pitch in itertools.product(yaws, pitches)]
    blinks = [(blink, 0, 0, 0) for blink in (0.3, 0.6, 1)]
    laughs = [(0, laugh, 0, 0) for laugh in (0.5, 1)]
    return [*gazes, *blinks, *laughs]


def save_app_screenshot(page: Page, model: Path) -> None:
    """Run the app with a 3D model, and save a screenshot of it as it speaks."""
    with tempfile.TemporaryDirectory() as folder, VirtualSound() as sound:
        config = Path(folder, "config.yaml")
        config.write_text("alive: true\nface: {eyes: 0}\n")  # so that it is not caught in a blink
        options = ["--no-browser", "--config", config]
        with Process(*SYNFACE, "app", *options, env=sound.env) as app:
            page.set_viewport_size({"width": 1000, "height": 760})
            page.goto(app.expect(r"preview at (\S+)")[1])
            page.set_input_files("#model", model)
            page.wait_for_selector("[data-kind=avatar]")
            page.keyboard.press("1")
            with sound.speak(DEMO):
                page.wait_for_timeout(_SCREENSHOT_AFTER_MS)
                page.screenshot(path=IMAGES / "app.png")


def main() -> None:
    """Overwrite all of the pictures."""
    IMAGES.mkdir(parents=True, exist_ok=True)
    with closing(PageServer(0)) as preview, chromium("--enable-unsafe-swiftshader") as browser:
        page = browser.new_page(reduced_motion="reduce")
        contact_sheet(shape_pictures(page, preview.url)).save(IMAGES / "shapes.png", optimize=True)
        page.evaluate("face.zoom('face')")
        save_film_sprites(page)
        save_app_screenshot(page, Path(sys.argv[1]))


if __name__ == "__main__":
    main()
