"""Options and checks that several commands share."""

import argparse
import importlib.util
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from synface._support import schema
from synface._support.bundled import config_names
from synface.animation.lips.settings import LipSettings
from synface.audio.files import InputOptions
from synface.audio.formats.pcm import FORMS, find_form
from synface.audio.formats.wav import Raw
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.audio.samples import MAX_CHANNELS
from synface.errors import SynfaceError
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import (
    Channel,
    Config,
    Fps,
    Strictness,
    ThresholdDb,
    load_config,
)
from synface.pipeline.pipeline import Pipeline
from synface.recognition.settings import LatencyMs

log = logging.getLogger("synface")
_CONFIG_KEYS = """rig fps channel device osc mouths avatar vtube_studio vmc vrchat vmc_relay
    live_link live_link_subject""".split()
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


def require_studio() -> None:
    require("studio", "torch", "scipy", "safetensors", "huggingface_hub")


def add_whisper(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--whisper", type=Path, metavar="FOLDER",
        help="holds whisper-base's model.safetensors (default: download it once)")  # fmt: skip


def add_teacher(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--teacher", type=Path, metavar="FILE",
        help="from `synface teach` (default: the bundled one)")  # fmt: skip
    add_whisper(parser)


def add_recognizer(parser: argparse.ArgumentParser, latency: str = "50") -> None:
    add = parser.add_argument_group("recognition").add_argument
    add("--latency", type=checked(LatencyMs), default=..., metavar="MS",
        help=f"10 to 300, or none to wait for the best path (default: {latency})")  # fmt: skip
    add("--config", type=Path, metavar="FILE", help="a YAML configuration; options win over it")
    add("--model", type=Path, metavar="FILE", help="default: the bundled model")
    add_gate(parser)


def add_gate(parser: argparse.ArgumentParser) -> None:
    """Add the options that say whose voice moves the mouth. `with_gate_options` reads them."""
    add = parser.add_argument_group("whose voice moves the mouth").add_argument
    add("--threshold", dest="threshold_db", type=checked(ThresholdDb), default=..., metavar="DB",
        help="nothing under this level in dBFS, such as -40 (default: none)")  # fmt: skip
    add("--gate", type=checked(Strictness), default=..., metavar="X",
        help="how strictly other voices are ignored, up to 1; 0 is off (default: 0.8)")  # fmt: skip
    add("--detector", default=..., metavar="FILE",
        help="from `synface train-detector` (default: the bundled one)")  # fmt: skip


def with_gate_options(config: Config, args: argparse.Namespace) -> Config:
    """Return `config` with those of `add_gate`'s options that were given."""
    given = {key: getattr(args, key) for key in ("threshold_db", "gate", "detector")}
    return replace(config, **{key: value for key, value in given.items() if value is not ...})


def add_lips(parser: argparse.ArgumentParser, rig: str = "oculus", fps: str = "60") -> None:
    add = parser.add_argument_group("lips").add_argument
    add("--rig", metavar="NAME|FILE", help=f"{', '.join(config_names('rigs'))} (default: {rig})")
    add("--fps", type=checked(Fps), help=f"frames a second (default: {fps})")
    add("--alive", action=argparse.BooleanOptionalAction,
        help="also blink, look, and move the brows and the head with the voice")  # fmt: skip
    hints = get_type_hints(LipSettings, include_extras=True)
    for flag, key, unit, summary in _LIP_OPTIONS:
        add(flag, dest=key, type=checked(hints[key]), metavar=unit, help=summary)


def warn(message: str) -> None:
    log.warning("warning: %s", message)


def add_channel(parser: argparse.ArgumentParser, takes_each: bool = False) -> None:
    """Add `--channel`, which is a number, or the word `each` if the command `takes_each`."""
    summary = "follow this channel, counted from 1, and ignore bleed from the others"
    parser.add_argument(
        "--channel",
        type=checked(Literal["each"] | Channel if takes_each else Channel),
        metavar="N|each" if takes_each else "N",
        help=summary + "; each gives a result for every channel" * takes_each + " (default: a mix)",
    )


def add_input(parser: argparse.ArgumentParser, takes_each: bool = False) -> None:
    add_channel(parser, takes_each)
    parser.add_argument("--track", type=number(int, 1, 1000), metavar="N",
        help="hear this sound track, counted from 1 (default: the file's own choice)")  # fmt: skip
    add = parser.add_argument_group("headerless input").add_argument
    add("--raw-rate", type=number(int, MIN_RATE, MAX_RATE), metavar="HZ", help="read bare samples")
    add("--raw-channels", type=number(int, 1, MAX_CHANNELS), metavar="N", help="default: 1")
    add(
        "--raw-format",
        type=_raw_format,
        metavar="FORM",
        help=f"{', '.join(FORMS)} (default: s16le)",
    )


def _raw_format(text: str) -> str:
    try:
        return find_form(text)
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def input_options(args: argparse.Namespace, config: Config) -> InputOptions:
    """Return how files are to be read. `config` is what `make_config` gave."""
    if (args.raw_channels or args.raw_format) and not args.raw_rate:
        raise SynfaceError(
            f"--raw-{'channels' if args.raw_channels else 'format'} needs --raw-rate"
        )
    raw = Raw(args.raw_rate, args.raw_channels or 1, args.raw_format or "s16le")
    return InputOptions(raw if args.raw_rate else None, config.channel, args.track)


def make_config(args: argparse.Namespace, whole_files: bool = False) -> Config:
    """The configuration file, with the options on top."""
    config = with_gate_options(load_config(args.config), args)
    given = {
        key: value for _, key, *_ in _LIP_OPTIONS if (value := getattr(args, key, None)) is not None
    }
    config = replace(config, lips=replace(config.lips, **given))
    chosen = {key: value for key in _CONFIG_KEYS if (value := getattr(args, key, None))}
    if "mouths" in chosen or "avatar" in chosen:  # either takes the place of the file's
        config = replace(config, mouths=None, avatar=None)
    config = replace(config, **chosen)
    if getattr(args, "alive", None) is not None:
        config = replace(config, alive=args.alive)
    elif config.alive is None and config.avatar and hasattr(args, "preview"):
        config = replace(config, alive=True)
    if config.vmc_relay and hasattr(args, "vmc_relay"):
        config = replace(config, rig=config.rig or "vmc")
    if whole_files and config.latency_ms == "default" and "look_ahead" not in config.decoder:
        config = replace(config, latency_ms=None)
    latency = config.latency_ms if args.latency is ... else args.latency
    return replace(
        config, latency_ms=latency, model=str(args.model) if args.model else config.model
    )


def make_pipeline(args: argparse.Namespace) -> Pipeline:
    """With all that the command needs compiled."""
    config = make_config(args)
    with showing_compilation():
        pipeline = Pipeline(config)
        if hasattr(args, "rig"):
            pipeline.animator()
    return pipeline
