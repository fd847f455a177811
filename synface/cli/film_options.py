"""Defines the options of `synface export` that only a film takes, and builds its style."""

import argparse
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from synface.animation.avatars.expressions import NEUTRAL
from synface.errors import SynfaceError
from synface.export.film.style import SLATE, TRANSPARENT, FilmStyle, parse_colour, parse_size
from synface.pipeline.configuration import Config
from synface.web.app.saved import is_same_model, saved_settings

log = logging.getLogger("synface")
FILM_OPTIONS = ("size", "background", "expression", "bounce", "mouths")
T = TypeVar("T")


def add_film_options(parser: argparse.ArgumentParser) -> None:
    """Add `--size` and `--background`."""
    group = parser.add_argument_group("films")
    group.add_argument(
        "--size",
        type=_as_argument_type(parse_size),
        metavar="WxH",
        help="make the film this many pixels wide and high, up to 4096 "
        "(default: 720x720 for a model, the pictures' own, or 480x544)",
    )
    group.add_argument(
        "--background",
        type=_as_argument_type(parse_colour),
        metavar="COLOUR",
        help="put this behind the avatar, such as white, 00ff00 or transparent "
        "(default: slate for mp4, and otherwise transparent)",
    )


def with_saved_view(config: Config, args: argparse.Namespace, files_avatar: str | None) -> Config:
    """Return the configuration with the view and the mouth that the app saved for its model.

    Args:
        config: Its own view wins, unless that is for another model.
        args: The parsed options.
        files_avatar: The model that the configuration's file names, if any.
    """
    if not config.avatar:
        return config
    model = Path(config.avatar)
    if files_avatar and not is_same_model(model, Path(files_avatar)):
        config = replace(config, view=None)
    saved = saved_settings(model, args.config)
    if not saved:
        return config
    if saved.view and not config.view:
        log.info("using the view that the app has saved for %s", model.name)
    mouth_shapes = config.mouth_shapes or saved.mouth_shapes
    return replace(config, view=config.view or saved.view, mouth_shapes=mouth_shapes)


def make_film_style(args: argparse.Namespace, config: Config, format_name: str) -> FilmStyle:
    """Return the style of these options. Raises SynfaceError if the format cannot have it."""
    background = args.background or (SLATE if format_name == "mp4" else TRANSPARENT)
    if format_name == "mp4" and background[3] < 255:
        raise SynfaceError("an .mp4 cannot be transparent; write a .webm, a .mov or -f png")
    if format_name == "mp4" and args.size and any(side % 2 for side in args.size):
        width, height = (side + side % 2 for side in args.size)
        raise SynfaceError(f"an .mp4 needs an even width and height, such as {width}x{height}")
    if args.bounce and not config.mouths:
        raise SynfaceError("--bounce is for pictures; name their folder with --mouths")
    expression = config.expression or NEUTRAL
    return FilmStyle(args.size, background, expression, config.bounce, config.view)


def _as_argument_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    def convert(text: str) -> T:
        try:
            return parse(text)
        except SynfaceError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
