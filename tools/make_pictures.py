"""Draw the sheet of the 15 shapes and the README's animation, with the preview page's own face."""

import io
from contextlib import closing
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import Page

import synface
from synface._support.bundled import DEMO
from synface.audio.files import read_speech
from synface.lips.pose import POSE
from synface.lips.shapes import bundled_table
from synface.sinks.preview import Preview
from tools.browser import chromium

IMAGES = Path(__file__).parent.parent / "docs" / "img"
SOUNDS = {
    "sil": "rest", "PP": "p b m", "FF": "f v", "TH": "th", "DD": "t d", "kk": "k g h",
    "CH": "ch j sh", "SS": "s z", "nn": "n l", "RR": "r", "aa": "car", "E": "bed", "ih": "tip",
    "oh": "toe", "ou": "boot",
}  # fmt: skip
BACKGROUND, FPS, SECONDS = "#22303d", 25, 4.2
_SET_UP = """async () => {
    const { createFace } = await import("./face.js");
    const stage = document.getElementById("stage").cloneNode();
    document.body.replaceChildren(stage);
    window.face = await createFace(stage);
}"""


def picture(page: Page, pose: dict[str, float]) -> Image.Image:
    page.evaluate("pose => face.draw(pose)", pose)
    shot = Image.open(io.BytesIO(page.screenshot(omit_background=True))).convert("RGBA")
    return Image.alpha_composite(Image.new("RGBA", shot.size, BACKGROUND), shot).convert("RGB")


def shape_pictures(page: Page, url: str) -> dict[str, Image.Image]:
    """Each viseme's target, before any blending with its neighbours."""
    page.set_viewport_size({"width": 216, "height": 198})
    page.goto(url + "face")
    page.wait_for_selector("svg")
    page.evaluate(_SET_UP)
    page.evaluate("face.view('lips')")
    pictures = {}
    for viseme, shape in bundled_table().visemes.items():
        jaw, rounding, spread, tongue = shape.pose
        values = (jaw, float(viseme == "PP"), rounding, spread, float(viseme == "FF"), tongue)
        pictures[viseme] = picture(page, dict(zip(POSE, values, strict=True)))
    return pictures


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


def main() -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    with closing(Preview(0)) as preview, chromium() as browser:
        page = browser.new_page(reduced_motion="reduce")
        sheet(shape_pictures(page, preview.url)).save(IMAGES / "shapes.png", optimize=True)
        first, *rest = animation(page)
    first.save(
        IMAGES / "face.webp", save_all=True, append_images=rest, duration=1000 // FPS, quality=85
    )


if __name__ == "__main__":
    main()
