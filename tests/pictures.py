"""Sets of pictures for the tests, and a way to read back what one of them shows."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

FOUR = ["idle", "talking", "idle_blinking", "talking_blinking"]


def face(name, mark=0):
    """A face of 128 pixels that looks as its name says. The blue mark moves in an animation."""
    pen = ImageDraw.Draw(image := Image.new("RGBA", (128, 128)))
    pen.rectangle((8, 8, 120, 120), "hotpink" if "happy" in name else "gold")
    pen.rectangle((16 + 48 * mark, 16, 47 + 48 * mark, 31), "blue")
    lid = 1 if "blink" in name else 9
    for x in 44, 84:
        pen.ellipse((x - 8, 52 - lid, x + 8, 52 + lid), "black")
    gap = 14 if "talk" in name or "open" in name else 1
    pen.ellipse((44, 94 - gap, 84, 94 + gap), "black")
    return image


def saved_set(folder, names, suffix="png", is_animated=False):
    for name in names:
        (path := folder / f"{name}.{suffix}").parent.mkdir(exist_ok=True, parents=True)
        options = {"save_all": True, "append_images": [face(name, 1)], "duration": 100, "loop": 0}
        image = face(name).convert("RGB") if suffix == "jpg" else face(name)
        image.save(path, **(options if is_animated else {}))
    return folder


class Seen(NamedTuple):
    is_talking: bool
    is_blinking: bool
    mark: int
    top: int  # the face's first row


def read_face(pixels):
    red = np.asarray(pixels)[..., 0].astype(int)
    top = int(np.argmax(red[:, 12] > 150))
    red = np.roll(red, 8 - top, axis=0)
    return Seen(bool(red[102, 64] < 99), bool(red[57, 44] > 99), int(red[24, 80] < 99), top)
