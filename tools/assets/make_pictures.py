"""Draw the sheet of shapes, the film's face and a drawn avatar, from the page."""

import io
import itertools
import json
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import Page

import synface
from synface._support.bundled import DEMO
from synface.animation.articulator.kmeans import fit_codebook
from synface.animation.lips.pose import CLOSURE, LIP_TO_TEETH, POSE
from synface.audio.files import read_speech
from synface.export.drawing import BACKGROUND, FACE
from synface.web.page import Page as PageServer
from tests.harness.browser import chromium
from tests.harness.processes import SYNFACE, Process, VirtualSound
from tools.assets.make_names import viseme_poses

IMAGES = Path(__file__).parents[2] / "docs" / "img"
SOUNDS = {
    "sil": "rest", "PP": "p b m", "FF": "f v", "TH": "th", "DD": "t d", "kk": "k g h",
    "CH": "ch j sh", "SS": "s z", "nn": "n l", "RR": "r", "aa": "car", "E": "bed", "ih": "tip",
    "oh": "toe", "ou": "boot",
}  # fmt: skip
FILM_SIZE, FILM_COLUMNS = (480, 544), 8
FILM_MOUTH, FILM_EYES, FILM_BROWS = (96, 240, 384, 496), (144, 192, 336, 240), (128, 152, 352, 192)
_SET_UP = """async () => {
    const { createFace } = await import("./face.js");
    const stage = document.getElementById("stage");
    stage.replaceChildren();
    window.face = createFace(stage);
}"""


def picture(page: Page, pose: dict[str, float]) -> Image.Image:
    page.evaluate("pose => face.draw(pose)", pose)
    return on_background(page.screenshot(omit_background=True))


def on_background(png: bytes) -> Image.Image:
    shot = Image.open(io.BytesIO(png)).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", shot.size, BACKGROUND), shot).convert("RGB")


def shape_pictures(page: Page, url: str) -> dict[str, Image.Image]:
    page.set_viewport_size({"width": 216, "height": 198})
    page.goto(url + "face")
    page.wait_for_selector("svg")
    page.evaluate(_SET_UP)
    page.evaluate("face.view('lips')")
    return {v: picture(page, dict(zip(POSE, p, strict=True))) for v, p in viseme_poses().items()}


def sheet(pictures: dict[str, Image.Image]) -> Image.Image:
    (width, height), caption = pictures["sil"].size, 30
    image = Image.new("RGB", (5 * (width + 4) + 4, 3 * (height + caption) + 4), BACKGROUND)
    for number, (viseme, shape) in enumerate(pictures.items()):
        x, y = 4 + number % 5 * (width + 4), 4 + number // 5 * (height + caption)
        image.paste(shape, (x, y))
        middle, font = (x + width / 2, y + height + caption / 2), ImageFont.load_default(16)
        ImageDraw.Draw(image).text(middle, f"{viseme}  ({SOUNDS[viseme]})", "white", font, "mm")
    return image


def film_face(page: Page) -> None:
    """For `export -f mp4`: the face at rest, and under it its parts in the commonest poses."""
    said = synface.animate(read_speech(DEMO), 16_000, "pose", 100, None)
    heard = np.array([list(frame.weights.values()) for frame in said])
    shut = heard[:, [CLOSURE, LIP_TO_TEETH]].max(axis=1) == 1
    mouths = [np.zeros(len(POSE)), *viseme_poses().values(), *fit_codebook(heard[shut], 8)]
    mouths = np.round([*mouths, *fit_codebook(heard[~shut], 96 - len(mouths))], 2).tolist()
    looks = itertools.product([0], [0], [-0.4, -0.25, -0.12, 0, 0.12, 0.25, 0.4], [-0.25, 0, 0.25])
    eyes = [*looks, *((blink, 0, 0, 0) for blink in (0.3, 0.6, 1)), (0, 0.5, 0, 0), (0, 1, 0, 0)]
    parts = [
        (FILM_MOUTH, POSE, mouths),
        (FILM_EYES, ("blink", "laugh", "gaze_yaw", "gaze_pitch"), eyes),
        (FILM_BROWS, ("brows",), [[n / 9] for n in range(10)]),
    ]
    (width, end), layout = FILM_SIZE, []
    page.set_viewport_size({"width": width, "height": end})
    image = Image.new("RGB", (FILM_COLUMNS * (FILM_MOUTH[2] - FILM_MOUTH[0]), 8 * end), BACKGROUND)
    image.paste(picture(page, {}))
    for box, channels, poses in parts:
        layout.append({"box": box, "channels": channels, "poses": poses, "top": end})
        for number, pose in enumerate(poses):
            part = picture(page, dict(zip(channels, pose, strict=True))).crop(box)
            row, column = divmod(number, image.width // part.width)
            image.paste(part, (column * part.width, end + row * part.height))
        end += (row + 1) * part.height
    image.crop((0, 0, image.width, end)).save(FACE, quality=88, method=6)
    text = json.dumps({"size": FILM_SIZE, "parts": layout}, separators=(",", ":"))
    FACE.with_suffix(".json").write_text(text + "\n")


def drawn_avatar(page: Page) -> None:
    """The app with a folder of mouths, as a streamer would draw them."""
    sizes = {
        "A": (46, 44),
        "I": (62, 12),
        "U": (18, 18),
        "E": (56, 26),
        "O": (32, 38),
        "closed": (44, 3),
    }
    base = Image.new("RGBA", (1200, 1200))
    pen = ImageDraw.Draw(base)
    for ear in ([(170, 480), (220, 90), (520, 260)], [(1030, 480), (980, 90), (680, 260)]):
        pen.polygon(ear, "#f2a65a")
    pen.ellipse((110, 220, 1090, 1100), "#f2a65a")
    for spot in ((370, 500, 450, 620), (750, 500, 830, 620), (565, 660, 635, 705)):
        pen.ellipse(spot, "#3a2418")
    with tempfile.TemporaryDirectory() as folder, VirtualSound() as sound:
        base.save(f"{folder}/base.png")
        for name, (x, y) in sizes.items():
            mouth, box = (
                Image.new("RGBA", base.size),
                (600 - 2.5 * x, 860 - 2.5 * y, 600 + 2.5 * x, 860 + 2.5 * y),
            )
            ImageDraw.Draw(mouth).ellipse(box, "#8c2f39", "#3a2418", 12)
            mouth.save(f"{folder}/{name}.png")
        options = "--no-browser", "--config", f"{folder}/app/config.yaml"
        with Process(*SYNFACE, "app", *options, env=sound.env) as app, sound.speak(DEMO):
            page.set_viewport_size({"width": 1000, "height": 720})
            page.goto(app.expect(r"preview at (\S+)")[1])
            page.set_input_files("#model", list(Path(folder).glob("*.png")))
            page.wait_for_timeout(3000)
            page.wait_for_selector("canvas[data-mouth=aa], canvas[data-mouth=oh]")
            page.screenshot(path=IMAGES / "app.png")


def main() -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    with closing(PageServer(0)) as preview, chromium() as browser:
        page = browser.new_page(reduced_motion="reduce")
        sheet(shape_pictures(page, preview.url)).save(IMAGES / "shapes.png", optimize=True)
        page.evaluate("face.view('face')")
        film_face(page)
        drawn_avatar(page)


if __name__ == "__main__":
    main()
