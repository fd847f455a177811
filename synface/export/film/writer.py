"""Writes a take as a film, from the frames of a painter."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path

from PIL import Image

from synface._support.atomic import replacing
from synface.export.film.png_sequence import write_png_sequence
from synface.export.film.style import FilmStyle
from synface.export.film.video import Soundtrack, encode_film
from synface.export.take import ExportTake

Frames = Generator[Image.Image, None, None]  # RGBA, at least one, all of one size
Painter = Callable[[ExportTake, FilmStyle], Frames]


def write_film(
    take: ExportTake,
    paint: Painter,
    style: FilmStyle,
    target: Path,
    format_name: str,
    on_progress: Callable[[float], object] | None = None,
) -> None:
    """Write a film, whole or not at all.

    Args:
        take: It is recognised as the painter reads it.
        paint: Makes its frames.
        style: How it looks.
        target: The file, or the name from which those of a sequence are made.
        format_name: "mp4", "webm", "mov" or "png".
        on_progress: Is called after each frame, with the seconds of film so far.
    """

    def on_background(frames: Frames) -> Iterator[Image.Image]:
        alpha = style.background[3]
        for number, frame in enumerate(frames, 1):
            if alpha:
                frame = Image.alpha_composite(
                    Image.new("RGBA", frame.size, style.background), frame
                )
            yield frame.convert("RGB") if alpha == 255 else frame
            if on_progress:
                on_progress(min(number / take.fps, take.duration))

    with closing(paint(take, style)) as frames:
        if format_name == "png":
            write_png_sequence(on_background(frames), target)
            return
        with closing(Soundtrack(take.sample_rate)) as sound, replacing(target) as unfinished:
            take.on_audio = sound.add
            encode_film(on_background(frames), take.fps, sound, unfinished, format_name)
