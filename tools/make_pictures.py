"""Draw the sheet of shapes, the animation, the film's face and a drawn avatar, from the page."""

import io
import json
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import Page

import synface
from synface._support.bundled import DEMO
from synface.articulator.kmeans import fit_codebook
from synface.audio.files import read_speech
from synface.export.video import BACKGROUND, FACE
from synface.lips.pose import CLOSURE, LIP_TO_TEETH, POSE
from synface.lips.shapes import bundled_table
from synface.web.page import Page as PageServer
from tools.browser import chromium
from tools.harness import SYNFACE, Process, Receiver

IMAGES = Path(__file__).parent.parent / "docs" / "img"
SOUNDS = {
    "sil": "rest", "PP": "p b m", "FF": "f v", "TH": "th", "DD": "t d", "kk": "k g h",
    "CH": "ch j sh", "SS": "s z", "nn": "n l", "RR": "r", "aa": "car", "E": "bed", "ih": "tip",
    "oh": "toe", "ou": "boot",
}  # fmt: skip
FPS, SECONDS = 25, 4.2
FILM_SIZE, FILM_MOUTH = (480, 544), (96, 240, 384, 496)
_SET_UP = """async () => {
    const { createFace } = await import("./face.js");
    const stage = document.getElementById("stage");
    stage.replaceChildren();
    window.face = await createFace(stage);
}"""


def picture(page: Page, pose: dict[str, float]) -> Image.Image:
    page.evaluate("pose => face.draw(pose)", pose)
    shot = Image.open(io.BytesIO(page.screenshot(omit_background=True))).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", shot.size, BACKGROUND), shot).convert("RGB")


def shape_pictures(page: Page, url: str) -> dict[str, Image.Image]:
    page.set_viewport_size({"width": 216, "height": 198})
    page.goto(url + "face")
    page.wait_for_selector("svg")
    page.evaluate(_SET_UP)
    page.evaluate("face.view('lips')")
    return {v: picture(page, dict(zip(POSE, p, strict=True))) for v, p in _targets().items()}


def sheet(pictures: dict[str, Image.Image]) -> Image.Image:
    (width, height), caption = pictures["sil"].size, 30
    image = Image.new("RGB", (5 * (width + 4) + 4, 3 * (height + caption) + 4), BACKGROUND)
    for number, (viseme, shape) in enumerate(pictures.items()):
        x, y = 4 + number % 5 * (width + 4), 4 + number // 5 * (height + caption)
        image.paste(shape, (x, y))
        middle, font = (x + width / 2, y + height + caption / 2), ImageFont.load_default(16)
        ImageDraw.Draw(image).text(middle, f"{viseme}  ({SOUNDS[viseme]})", "white", font, "mm")
    return image


def animation(page: Page) -> list[Image.Image]:
    page.set_viewport_size({"width": 264, "height": 299})
    page.evaluate("face.view('face')")
    frames = synface.animate(read_speech(DEMO), 16_000, "pose", FPS)
    return [picture(page, frame.weights) for frame in frames if frame.time < SECONDS]


def film_face(page: Page) -> None:
    """For `export -f mp4`: the face at rest, and under it its lower half in the commonest poses."""
    said = synface.animate(read_speech(DEMO), 16_000, "pose", 100, None)
    heard = np.array([list(frame.weights.values()) for frame in said])
    shut = heard[:, [CLOSURE, LIP_TO_TEETH]].max(axis=1) == 1
    poses = [np.zeros(len(POSE)), *_targets().values(), *fit_codebook(heard[shut], 8)]
    poses = np.round([*poses, *fit_codebook(heard[~shut], 96 - len(poses))], 2).tolist()
    (width, height), (left, top, right, bottom) = FILM_SIZE, FILM_MOUTH
    page.set_viewport_size({"width": width, "height": height})
    shots = [picture(page, dict(zip(POSE, pose, strict=True))) for pose in poses]
    image = Image.new("RGB", (8 * (right - left), height + 12 * (bottom - top)), BACKGROUND)
    image.paste(shots[0])
    for n, shot in enumerate(shots):
        image.paste(
            shot.crop(FILM_MOUTH), (n % 8 * (right - left), height + n // 8 * (bottom - top))
        )
    image.save(FACE, quality=88, method=6)
    layout = {"size": FILM_SIZE, "mouth": FILM_MOUTH, "poses": poses}
    FACE.with_suffix(".json").write_text(json.dumps(layout, separators=(",", ":")) + "\n")


def drawn_avatar(page: Page) -> None:
    """The page with a folder of mouths, as a streamer would draw them."""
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
    with tempfile.TemporaryDirectory() as folder, Receiver() as receiver:
        base.save(f"{folder}/base.png")
        for name, (x, y) in sizes.items():
            mouth, box = (
                Image.new("RGBA", base.size),
                (600 - 2.5 * x, 860 - 2.5 * y, 600 + 2.5 * x, 860 + 2.5 * y),
            )
            ImageDraw.Draw(mouth).ellipse(box, "#8c2f39", "#3a2418", 12)
            mouth.save(f"{folder}/{name}.png")
        options = "--loop", "--mouths", folder, "--preview-port", 0, "--osc", receiver.target
        with Process(*SYNFACE, "demo", *options) as demo:
            page.set_viewport_size({"width": 860, "height": 560})
            page.goto(demo.expect(r"preview at (\S+)")[1])
            page.wait_for_timeout(3000)
            page.wait_for_selector("canvas[data-mouth=aa], canvas[data-mouth=oh]")
            page.screenshot(path=IMAGES / "mouths.png")


def _targets() -> dict[str, list[float]]:
    """Each viseme's pose, before any blending with its neighbours."""
    return {
        viseme: [jaw, float(viseme == "PP"), rounding, spread, float(viseme == "FF"), tongue]
        for viseme, shape in bundled_table().visemes.items()
        for jaw, rounding, spread, tongue in [shape.pose]
    }


def main() -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    with closing(PageServer(0)) as preview, chromium() as browser:
        page = browser.new_page(reduced_motion="reduce")
        sheet(shape_pictures(page, preview.url)).save(IMAGES / "shapes.png", optimize=True)
        first, *rest = animation(page)
        film_face(page)
        drawn_avatar(page)
    first.save(
        IMAGES / "face.webp", save_all=True, append_images=rest, duration=1000 // FPS, quality=85
    )


if __name__ == "__main__":
    main()
