"""Defines the options that several commands share, and builds a configuration from them."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_type_hints

from synface._support.bundled import config_names
from synface.animation.avatars.pictures.files import list_files
from synface.animation.avatars.pictures.naming import read_roles
from synface.animation.lips.settings import LipSettings
from synface.audio.files import InputOptions
from synface.audio.formats.pcm import PCM_FORMATS, find_pcm_format
from synface.audio.formats.wav import PcmLayout
from synface.audio.resampler import MAX_RATE, MIN_RATE
from synface.audio.samples import MAX_CHANNELS
from synface.cli.argument_types import checked, number
from synface.errors import SynfaceError
from synface.live.outlet import compile_pacing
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
_NOT_GIVEN = ...  # the default of options for which None is a value, as in `--latency none`
# Each of these options overrides the field of the same name: in Config, or in its `lips`.
_CONFIG_FIELDS = """rig fps channel device osc mouths avatar vtube_studio vmc vrchat vmc_relay
    live_link live_link_subject mouth_shapes expression bounce""".split()
_GATE_FIELDS = ("threshold_db", "gate", "detector")
_LIP_FIELDS = ("intensity", "smoothing", "min_hold_ms")


def warn(message: str) -> None:
    """Log a warning for the user, such as that an option has no effect."""
    log.warning("warning: %s", message)


def add_whisper_option(parser: argparse.ArgumentParser) -> None:
    """Add `--whisper`, which locates the encoder that the teacher is built on."""
    parser.add_argument(
        "--whisper",
        type=Path,
        metavar="FOLDER",
        help="read whisper-base's model.safetensors from this folder (default: download it once)",
    )


def add_teacher_options(parser: argparse.ArgumentParser) -> None:
    """Add `--teacher` and `--whisper`."""
    parser.add_argument(
        "--teacher",
        type=Path,
        metavar="FILE",
        help="use this teacher model, from `synface teach` (default: the bundled one)",
    )
    add_whisper_option(parser)


def add_recognition_options(parser: argparse.ArgumentParser, default_latency: str = "50") -> None:
    """Add the options of the recogniser and its gate. `default_latency` is only for the help."""
    group = parser.add_argument_group("recognition")
    group.add_argument(
        "--latency",
        type=checked(LatencyMs),
        default=_NOT_GIVEN,
        metavar="MS",
        help="delay the lips by 10 to 300 ms, where more is more accurate; none, for files only, "
        f"waits as long as needed (default: {default_latency})",
    )
    group.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="read settings from this YAML file; options override it",
    )
    group.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="recognise with this model (default: the bundled one)",
    )
    add_gate_options(parser)


def add_gate_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say whose voice moves the mouth. `with_gate_options` reads them."""
    group = parser.add_argument_group("whose voice moves the mouth")
    group.add_argument(
        "--threshold",
        dest="threshold_db",
        type=checked(ThresholdDb),
        default=_NOT_GIVEN,
        metavar="DB",
        help="ignore sound below this level in dBFS, such as -40 (default: none)",
    )
    group.add_argument(
        "--gate",
        type=checked(Strictness),
        default=_NOT_GIVEN,
        metavar="X",
        help="ignore other voices this strictly, from 0 (not at all) to 1 (default: 0.8)",
    )
    group.add_argument(
        "--detector",
        default=_NOT_GIVEN,
        metavar="FILE",
        help="use this speaker detector, from `synface train-detector` (default: the bundled one)",
    )


def add_lip_options(
    parser: argparse.ArgumentParser, default_rig: str = "oculus", default_fps: str = "60"
) -> None:
    """Add the options of the rig and the motion. The two defaults are only for the help."""
    field_types = get_type_hints(LipSettings, include_extras=True)
    bundled_rigs = ", ".join(config_names("rigs"))
    group = parser.add_argument_group("lips")
    group.add_argument(
        "--rig",
        metavar="NAME|FILE",
        help=f"give the mouth as this rig's controls: a YAML file, or one of {bundled_rigs} "
        f"(default: {default_rig})",
    )
    group.add_argument(
        "--fps",
        type=checked(Fps),
        help=f"make this many frames a second, from 1 to 240 (default: {default_fps})",
    )
    group.add_argument(
        "--alive",
        action=argparse.BooleanOptionalAction,
        help="also blink, look around, and move the brows and head with the voice "
        "(default: on where a model, or pictures that can blink, are shown)",
    )
    group.add_argument(
        "--intensity",
        type=checked(field_types["intensity"]),
        metavar="X",
        help="scale the size of the motion, from 0 to 2 (default: 1)",
    )
    group.add_argument(
        "--smoothing",
        type=checked(field_types["smoothing"]),
        metavar="X",
        help="scale the time that the mouth takes to move, from 0 to 5 (default: 1)",
    )
    group.add_argument(
        "--min-hold",
        dest="min_hold_ms",
        type=checked(field_types["min_hold_ms"]),
        metavar="MS",
        help="show each shape for at least this many ms; p, b, m, f and v always show (default: 0)",
    )


def add_avatar_options(parser: "argparse._ActionsContainer") -> None:
    """Add the options that go with `--avatar` or `--mouths`."""
    parser.add_argument(
        "--mouth-shapes",
        metavar="NAME",
        help="move the model's mouth with this set of its shapes, such as arkit or visemes, or "
        "with this one shape (default: the set that opens it best)",
    )
    parser.add_argument(
        "--expression",
        metavar="NAME",
        help="show this expression of the model or the pictures, such as happy (default: neutral)",
    )
    parser.add_argument(
        "--bounce", action="store_true", help="let the pictures bounce while they talk"
    )


def add_channel_option(parser: argparse.ArgumentParser, allows_each: bool = False) -> None:
    """Add `--channel`, which takes a number, or also the word `each` if `allows_each`."""
    summary = "follow this channel, counted from 1, and ignore bleed from the others"
    if allows_each:
        summary += "; `each` writes a result for every channel"
    parser.add_argument(
        "--channel",
        type=checked(Literal["each"] | Channel if allows_each else Channel),
        metavar="N|each" if allows_each else "N",
        help=f"{summary} (default: mix the channels)",
    )


def add_input_options(parser: argparse.ArgumentParser, allows_each: bool = False) -> None:
    """Add the options that say how audio files are read. `make_input_options` reads them."""
    add_channel_option(parser, allows_each)
    parser.add_argument(
        "--track",
        type=number(int, 1, 1000),
        metavar="N",
        help="read this audio track, counted from 1 (default: the file's default track)",
    )
    group = parser.add_argument_group("headerless input")
    group.add_argument(
        "--raw-rate",
        type=number(int, MIN_RATE, MAX_RATE),
        metavar="HZ",
        help="read the input as headerless samples at this rate in Hz",
    )
    group.add_argument(
        "--raw-channels",
        type=number(int, 1, MAX_CHANNELS),
        metavar="N",
        help="read this many interleaved channels (default: 1)",
    )
    group.add_argument(
        "--raw-format",
        type=_parse_raw_format,
        metavar="FORMAT",
        help=f"read samples in this format: {', '.join(PCM_FORMATS)} (default: s16le)",
    )


def make_input_options(args: argparse.Namespace, config: Config) -> InputOptions:
    """Return how files are to be read. `config` is from `make_config`, and has the channel."""
    raw = None
    if args.raw_rate:
        raw = PcmLayout(args.raw_rate, args.raw_channels or 1, args.raw_format or "s16le")
    elif args.raw_channels:
        raise SynfaceError("--raw-channels needs --raw-rate")
    elif args.raw_format:
        raise SynfaceError("--raw-format needs --raw-rate")
    return InputOptions(raw, config.channel, args.track)


def with_gate_options(config: Config, args: argparse.Namespace) -> Config:
    """Return `config` with those options of `add_gate_options` that were given."""
    values = {name: getattr(args, name) for name in _GATE_FIELDS}
    given = {name: value for name, value in values.items() if value is not _NOT_GIVEN}
    return replace(config, **given)


def make_config(args: argparse.Namespace, is_offline: bool = False) -> Config:
    """Return the configuration file's settings, overridden by the options that were given.

    Args:
        args: The parsed options. Only those of `add_recognition_options` need be there.
        is_offline: The command reads whole files, so its latency is unlimited by default.
    """
    options: dict[str, Any] = vars(args)
    config = with_gate_options(load_config(args.config), args)
    lips = {name: options[name] for name in _LIP_FIELDS if options.get(name) is not None}
    config = replace(config, lips=replace(config.lips, **lips))
    given = {name: options[name] for name in _CONFIG_FIELDS if options.get(name)}
    named = given.get("avatar") or given.get("mouths")
    saved = config.avatar or config.mouths
    if named:  # either replaces whichever the file has
        config = replace(config, mouths=None, avatar=None)
    if named and saved and Path(named).resolve() != Path(saved).resolve():
        config = replace(config, mouth_shapes=None, picture_roles=[], expression=None)
    config = replace(config, **given)

    has_live_outputs = "preview" in options
    if options.get("alive") is not None:
        config = replace(config, alive=args.alive)
    elif config.alive is None and has_live_outputs and _can_blink(config):
        config = replace(config, alive=True)
    if config.vmc_relay and has_live_outputs:
        config = replace(config, rig=config.rig or "vmc")

    if args.latency is not _NOT_GIVEN:
        config = replace(config, latency_ms=args.latency)
    elif is_offline and config.latency_ms == "default" and "look_ahead" not in config.decoder:
        config = replace(config, latency_ms=None)
    if args.model:
        config = replace(config, model=str(args.model))
    return config


def make_pipeline(args: argparse.Namespace) -> Pipeline:
    """Return the pipeline of these options, with all that the command needs already compiled."""
    config = make_config(args)
    with showing_compilation():
        pipeline = Pipeline(config)
        if hasattr(args, "rig"):  # a command without the lip options needs no animator
            pipeline.animator()
        if hasattr(args, "preview"):  # it has live outputs
            compile_pacing()
    return pipeline


def _can_blink(config: Config) -> bool:
    """Return whether the configuration has a 3D model, or pictures among which is a blink."""
    if config.avatar or not config.mouths:
        return bool(config.avatar)
    named, _ = read_roles(list_files(Path(config.mouths).expanduser()))
    return any(role.is_blink for role in (*named, *config.picture_roles))


def _parse_raw_format(text: str) -> str:
    try:
        return find_pcm_format(text)
    except SynfaceError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
