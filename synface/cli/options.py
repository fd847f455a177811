"""Options and checks that several commands share."""

import argparse
import importlib.util
import logging
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from synface import schema
from synface.bundled import config_names
from synface.config import Fps, LipSettings, load_config
from synface.errors import SynfaceError
from synface.recognition.resampler import MAX_RATE, MIN_RATE
from synface.recognition.samples import MAX_CHANNELS
from synface.recognition.settings import LatencyMs
from synface.recognizer import Recognizer

log = logging.getLogger("synface")
_LIP_OPTIONS = (
    ("--intensity", "intensity", "X", "size of the motion, 0 to 2 (default: 1)"),
    ("--smoothing", "smoothing", "X", "slowness of the motion, 0 to 5 (default: 1)"),
    ("--min-hold", "min_hold_ms", "MS", "shortest time for a shape, closures aside (default: 0)"),
)


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type for a number within limits."""
    return checked(Annotated[kind, schema.Between(low, high)])


def checked(annotation: Any) -> Callable[[str], Any]:
    """An argparse type that checks a value as a configuration file would."""

    def parse(text: str) -> Any:
        try:
            return schema.convert(annotation, text, "it")
        except SynfaceError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def require(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise SynfaceError(
                f'this command needs {module}; in the synface folder, run: pip install ".[{extra}]"'
            )


def add_recognizer(parser: argparse.ArgumentParser, latency: str = "50") -> None:
    add = parser.add_argument_group("recognition").add_argument
    add("--latency", type=checked(LatencyMs), default=..., metavar="MS",
        help=f"10 to 300, or none to wait for the best path (default: {latency})")  # fmt: skip
    add("--config", type=Path, metavar="FILE", help="a YAML configuration; options win over it")
    add("--model", type=Path, metavar="FILE", help="default: the bundled English model")


def add_lips(parser: argparse.ArgumentParser, rig: str = "oculus", fps: str = "60") -> None:
    add = parser.add_argument_group("lips").add_argument
    add("--rig", metavar="NAME|FILE", help=f"{', '.join(config_names('rigs'))} (default: {rig})")
    add("--fps", type=checked(Fps), help=f"frames a second (default: {fps})")
    hints = get_type_hints(LipSettings, include_extras=True)
    for flag, key, unit, summary in _LIP_OPTIONS:
        add(flag, dest=key, type=checked(hints[key]), metavar=unit, help=summary)


def add_raw(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("headerless input").add_argument
    add("--raw-rate", type=number(int, MIN_RATE, MAX_RATE), metavar="HZ",
        help="read 16-bit little-endian PCM at this rate")  # fmt: skip
    add("--raw-channels", type=number(int, 1, MAX_CHANNELS), metavar="N", help="default: 1")


def raw_form(args: argparse.Namespace) -> tuple[int, int] | None:
    if args.raw_channels and not args.raw_rate:
        raise SynfaceError("--raw-channels needs --raw-rate")
    return (args.raw_rate, args.raw_channels or 1) if args.raw_rate else None


def make_recognizer(args: argparse.Namespace, whole_files: bool = False) -> Recognizer:
    config = load_config(args.config)
    given = {
        key: value for _, key, *_ in _LIP_OPTIONS if (value := getattr(args, key, None)) is not None
    }
    config = replace(config, lips=replace(config.lips, **given))
    rig, fps = getattr(args, "rig", None), getattr(args, "fps", None)
    config = replace(config, rig=rig or config.rig, fps=fps or config.fps)
    if whole_files and config.latency_ms == "default" and "look_ahead" not in config.decoder:
        config = replace(config, latency_ms=None)
    notice = threading.Timer(3, log.info, ["compiling for this CPU; it takes half a minute, once"])
    notice.daemon = True
    notice.start()
    try:
        recognizer = Recognizer(args.latency, model=args.model, config=config)
        if hasattr(args, "rig"):
            recognizer._animator()
        return recognizer
    finally:
        notice.cancel()
