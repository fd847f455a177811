"""`synface export` turns recordings into cues, weights, films or 3D animations, at full speed."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from synface._support import schema
from synface._support.inputs import check_output
from synface.animation.avatars.pictures.picture_set import load_pictures
from synface.cli.argument_types import number
from synface.cli.extras import require_extra, require_studio
from synface.cli.film_options import (
    FILM_OPTIONS,
    add_film_options,
    make_film_style,
    with_saved_view,
)
from synface.cli.options import (
    add_avatar_options,
    add_input_options,
    add_lip_options,
    add_recognition_options,
    add_teacher_options,
    make_config,
    make_input_options,
    warn,
)
from synface.errors import SynfaceError
from synface.export.batch import MAX_WORKERS, run_jobs
from synface.export.corrections import is_textgrid
from synface.export.exporter import Exporter, ExportOptions
from synface.export.formats import FORMATS, Content
from synface.export.jobs import Job, attach_scripts, plan_jobs, plan_joined_jobs, split_by_channel
from synface.pipeline.configuration import Config, load_config
from synface.pipeline.pipeline import Pipeline

_MODEL_SUFFIXES = (".glb", ".vrm")
# The flag of each option that shapes the motion, by its name in the parsed arguments.
_MOTION_FLAGS = {
    "fps": "--fps",
    "intensity": "--intensity",
    "smoothing": "--smoothing",
    "min_hold_ms": "--min-hold",
    "alive": "--alive",
}
_UNUSED_MOTION_OPTIONS = {
    Content.PHONES: tuple(_MOTION_FLAGS),
    Content.CUES: ("intensity", "smoothing", "alive"),
}
# What to suggest for the suffixes that synface does not write.
_ADVICE_BY_SUFFIXES = {
    "fbx blend dae usd usda usdc usdz abc ma mb gltf bvh anim vmd": (
        "For Blender, Maya, Unity or Godot, write a .glb with --avatar; for Unreal, use -f livelink"
    ),
    "pgo moho anme tnz": "For Moho, Papagayo or OpenToonz, use -f dat",
    "gif apng mkv avi m4v wmv": "For a film, write an .mp4, a .webm, a .mov or numbered .png files",
    "xls xlsx ods": "For a spreadsheet, write a .csv",
    "srt vtt eaf lab": "For timed phones and words, write a .TextGrid",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="the recordings: audio or video files, folders of them, or - for standard input",
    )
    parser.add_argument(
        "-f",
        "--format",
        type=str.lower,
        metavar="FORMAT",
        help=f"write this format: {', '.join(FORMATS)} "
        "(default: that of the output's suffix, or else jsonl)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="write to this file, or to this folder for several recordings "
        "(default: standard output)",
    )
    parser.add_argument(
        "-d",
        "--transcript",
        type=Path,
        metavar="FILE",
        help="follow this script, or show the phones of this TextGrid as they are "
        "(default: NAME.txt beside each recording, if it exists)",
    )
    parser.add_argument(
        "--cues",
        type=Path,
        metavar="FILE",
        help="show these mouth cues as they are, from Rhubarb's TSV, JSON or XML",
    )
    parser.add_argument(
        "--no-transcript", action="store_true", help="ignore the scripts beside the recordings"
    )
    parser.add_argument(
        "--language",
        default="en",
        metavar="CODE",
        help="read the scripts in this language, such as de (default: en)",
    )
    parser.add_argument(
        "--mouths",
        metavar="FOLDER",
        help="in a film, show the pictures in this folder (default: the bundled face)",
    )
    parser.add_argument(
        "--avatar",
        metavar="FILE",
        help="film this VRM or GLB model; for glb, animate it; for csv, write its shapes' weights",
    )
    add_avatar_options(parser)
    parser.add_argument(
        "--jobs",
        type=number(int, 1, MAX_WORKERS),
        metavar="N",
        help="export this many recordings at once (default: up to one for each core)",
    )
    parser.add_argument(
        "--quality",
        type=str.lower,
        choices=("fast", "best"),
        default="fast",
        help="recognise with the live model (fast), or with the slower and more accurate teacher "
        "(best), which needs the `studio` extra (default: fast)",
    )
    add_film_options(parser)
    add_teacher_options(parser)
    add_input_options(parser, allows_each=True)
    add_recognition_options(parser, default_latency="none")
    add_lip_options(
        parser,
        default_rig="oculus; rhubarb for cues, arkit for livelink, vrm1 for vrma",
        default_fps="60; 100 for cues, 24 for dat, 30 for films and vrma",
    )


def run(args: argparse.Namespace) -> int:
    """Export the recordings. Return the exit code, which is 1 if any of them failed."""
    output = None if args.output == "-" else args.output
    splits_channels = args.channel == "each"
    if splits_channels:
        args.channel = None
    format_name = _choose_format(args, output)
    if format_name == "png" and output and not output.lower().endswith(".png"):
        output += "/"  # a folder for the sequence
    config = make_config(args, is_offline=True)
    _refuse_unusable_inputs(args, config, format_name)
    input_options = make_input_options(args, config)
    make_pipeline = _choose_pipeline(args)
    options = ExportOptions(
        format_name,
        rig=args.rig,
        input=input_options,
        language=args.language,
        cues=args.cues,
        # A configuration file's avatar does not change a CSV's columns; only the option does.
        avatar=args.avatar if format_name == "csv" else None,
    )
    if FORMATS[format_name].content is Content.FILM:
        config, options = _set_up_film(args, config, options)
    elif format_name == "glb":
        options = replace(options, avatar=config.avatar)

    target = Path(output or "")
    is_joined = (
        format_name == "glb" and target.suffix.lower() in _MODEL_SUFFIXES and not target.is_dir()
    )
    if is_joined:
        jobs = plan_joined_jobs(args.files, target, args.language)
    else:
        jobs = plan_jobs(args.files, output, FORMATS[format_name].suffix, args.language)
    jobs = _assign_scripts(jobs, args, config)
    _warn_of_unused_options(args, format_name, has_script=any(job.script for job in jobs))
    if splits_channels:
        jobs = split_by_channel(jobs, input_options)

    is_corrected = args.cues or (args.transcript and is_textgrid(args.transcript))
    if is_corrected and len(jobs) > 1:
        raise SynfaceError("corrections are for one take; give one recording, and one --channel")

    options = replace(options, is_joined=is_joined)
    make_exporter = partial(Exporter, config, options, make_pipeline)
    if is_joined:
        _export_joined(jobs, make_exporter(), target)
        return 0
    failures = run_jobs(jobs, make_exporter, args.jobs)
    return 1 if failures else 0


def _choose_format(args: argparse.Namespace, output: str | None) -> str:
    """Return the format that `--format` names, or else the output's suffix, or else jsonl."""
    path = Path(output or "")
    suffix = "" if path.is_dir() else path.suffix[1:].lower()
    if f".{suffix}" in _MODEL_SUFFIXES:
        suffix = "glb"
    name: str = args.format or (suffix if suffix in FORMATS else "jsonl")
    if name not in FORMATS:
        raise schema.unknown("format", name, FORMATS)
    if not FORMATS[name].write_text and not output:
        raise SynfaceError(f"the format {name} needs a file: -o FILE.{name}")
    writes_folder = (
        len(args.files) > 1 or Path(args.files[0]).is_dir() or (output or "").endswith(("/", "\\"))
    )
    if not args.format and suffix not in ("", name) and not writes_folder:
        raise SynfaceError(f"synface does not write .{suffix} files. {_advice_for(suffix)}")
    return name


def _advice_for(suffix: str) -> str:
    for suffixes, advice in _ADVICE_BY_SUFFIXES.items():
        if suffix in suffixes.split():
            return advice
    return f"Choose a format with -f: {', '.join(FORMATS)}"


def _refuse_unusable_inputs(args: argparse.Namespace, config: Config, format_name: str) -> None:
    """Raise SynfaceError for an option that the format cannot use."""
    content = FORMATS[format_name].content
    is_film = content is Content.FILM
    if args.avatar and not is_film and format_name not in ("glb", "csv"):
        raise SynfaceError(
            f"the format {format_name} cannot use --avatar; that is for films, glb and csv"
        )
    for name in FILM_OPTIONS:
        if getattr(args, name) and not is_film:
            raise SynfaceError(f"the format {format_name} cannot use --{name}; that is for films")
    if args.rig and (content is Content.PHONES or (is_film and not config.avatar)):
        raise SynfaceError(
            f"the format {format_name} cannot use --rig; for a rig's weights, use -f csv"
        )
    if args.mouth_shapes and not config.avatar:
        raise SynfaceError("--mouth-shapes is for a 3D model; name it with --avatar")
    if args.cues and args.transcript:
        raise SynfaceError("--cues take the place of recognition, so they cannot go with a script")


def _set_up_film(
    args: argparse.Namespace, config: Config, options: ExportOptions
) -> tuple[Config, ExportOptions]:
    """Return the configuration and the options for a film, which is alive as the page would be."""
    if config.avatar and config.mouths:
        raise SynfaceError("a film shows an avatar or mouth pictures, not both")
    can_blink = bool(config.avatar)
    if config.avatar:
        require_extra("film", "playwright")
        from synface.web.film import paint_model

        config = with_saved_view(config, args, load_config(args.config).avatar)
        options = replace(options, avatar=config.avatar, paint_model=paint_model)
    elif config.mouths:
        pictures = load_pictures(config.mouths, config.picture_roles)
        can_blink = pictures.can_blink
        options = replace(options, mouths=pictures)
    if config.alive is None:
        config = replace(config, alive=can_blink)
    return config, replace(options, film=make_film_style(args, config, options.format))


def _choose_pipeline(args: argparse.Namespace) -> Callable[[Config], Pipeline]:
    """Return what builds the pipeline for `--quality`. It can be pickled for the workers."""
    if args.quality == "best":
        require_studio()
        return partial(_make_teacher_pipeline, teacher=args.teacher, whisper=args.whisper)
    if args.teacher or args.whisper:
        raise SynfaceError("--teacher and --whisper go with --quality best")
    return Pipeline


def _make_teacher_pipeline(config: Config, teacher: Path | None, whisper: Path | None) -> Pipeline:
    from synface.training.teacher.pipeline import TeacherPipeline

    return TeacherPipeline(config, teacher, whisper)


def _assign_scripts(jobs: list[Job], args: argparse.Namespace, config: Config) -> list[Job]:
    """Give the jobs the script of `--transcript`, or those beside their recordings, or none."""
    if args.transcript:
        if args.language == "en" and not is_textgrid(args.transcript):
            require_extra("script", "pocketsphinx")
        return [job._replace(script=args.transcript) for job in jobs]
    without_scripts = [job._replace(script=None) for job in jobs]
    if args.no_transcript or args.cues:
        return without_scripts
    jobs = attach_scripts(jobs, args.language)
    if config.latency_ms is not None and any(job.script for job in jobs):
        warn("the scripts beside the recordings are not used at a fixed latency")
        return without_scripts
    return jobs


def _warn_of_unused_options(args: argparse.Namespace, format_name: str, has_script: bool) -> None:
    unused = _UNUSED_MOTION_OPTIONS.get(FORMATS[format_name].content, ())
    if args.mouths:
        unused += ("intensity", "smoothing")
    flags = [_MOTION_FLAGS[name] for name in unused if getattr(args, name) is not None]
    if flags:
        warn(
            f"{', '.join(flags)}: no effect on the format {format_name}; "
            "for a rig's weights, use -f csv"
        )
    if args.language != "en" and not has_script:
        warn("--language has no effect without a script")


def _export_joined(jobs: list[Job], exporter: Exporter, target: Path) -> None:
    """Write one 3D model with all the recordings' animations, or one model for each channel."""
    for model in dict.fromkeys(job.target or target for job in jobs):
        check_output(model)
        model_jobs = [job for job in jobs if job.target == model]
        failures = run_jobs(model_jobs, lambda: exporter, workers=1)
        if failures:
            raise SynfaceError(f"{model} was not written")
        exporter.write_model(model)
