"""Cuts the eyelids out of a blink that was drawn as a whole face, so that they hide no mouth."""

import numpy as np

from synface.animation.avatars.pictures.files import (
    Picture,
    Size,
    as_picture,
    on_canvas,
    reduction_for,
)

# Both are in levels of 255, in any channel. A faint change counts only near a clear one, since
# lossy formats change a few pixels everywhere.
_FAINT_CHANGE = 6
_CLEAR_CHANGE = 32
_NEAR_PIXELS = 4


def extract_eyelids(blink: Picture, open_eyed: list[Picture], canvas: Size) -> Picture:
    """Return those pixels of `blink` that differ from each of `open_eyed`, on a clear canvas."""
    from PIL import Image, ImageFilter

    def pixels_of(picture: Picture) -> np.ndarray:
        with picture.open() as image:
            return np.array(on_canvas(image, picture.size, canvas, 1 / reduction_for(canvas)))

    eyelids = pixels_of(blink)
    change = np.full(eyelids.shape[:2], 255, np.uint8)
    for other in map(pixels_of, open_eyed):
        difference = np.maximum(eyelids, other) - np.minimum(eyelids, other)
        change = np.minimum(change, difference.max(axis=2))
    clear_changes = Image.fromarray(change > _CLEAR_CHANGE).convert("L")
    is_near = np.asarray(clear_changes.filter(ImageFilter.BoxBlur(_NEAR_PIXELS))) > 0
    eyelids[~(is_near & (change > _FAINT_CHANGE))] = 0
    return as_picture(Image.fromarray(eyelids), canvas)
