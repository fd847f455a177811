"""`synface export`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from synface._support import schema
from synface._support.inputs import check_output
from synface.animation.avatars.mouth_pictures import load_mouths
from synface.cli.options import (
    add_input,
    add_lips,
    add_recognizer,
    add_teacher,
    input_options,
    make_config,
    number,
    require,
    require_studio,
    warn,
)
from synface.errors import SynfaceError
from synface.export.batch import run_jobs
from synface.export.corrections import is_textgrid
from synface.export.exporter import Exporter, ExportOptions
from synface.export.formats import FORMATS
from synface.export.jobs import plan_jobs, plan_joined_jobs, split_by_channel, with_scripts
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline

_LIPS = {
    "fps": "--fps",
    "intensity": "--intensity",
    "smoothing": "--smoothing",
    "min_hold_ms": "--min-hold",
    "alive": "--alive",
}
_INSTEAD = {
    "fbx blend dae usd usda usdc usdz abc ma mb gltf bvh anim vmd": "For Blender, Maya, Unity or "
    "Godot, write a .glb with --avatar; for Unreal, use -f livelink",
    "pgo moho anme tnz": "For Moho, Papagayo or OpenToonz, use -f dat",
    "gif apng mkv avi m4v wmv": "For a film, write an .mp4, a .webm or a .mov",
    "xls xlsx ods": "For a spreadsheet, write a .csv",
    "srt vtt eaf lab": "For timed phones and words, write a .TextGrid",
}
_MODELS = (".glb", ".vrm")
_UNUSED = {"phones": tuple(_LIPS), "shapes": ("intensity", "smoothing", "alive")}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="audio files, folders, or - for standard input")
    add("-f", "--format", type=str.lower, metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: the output's suffix, or else jsonl)")  # fmt: skip
    add("-o", "--output", metavar="PATH", help="a file, or a folder for several (default: stdout)")
    add("-d", "--transcript", type=Path, metavar="FILE",
        help="a script, or a TextGrid of phones (default: NAME.txt beside each)")  # fmt: skip
    add("--no-transcript", action="store_true", help="ignore the scripts beside the recordings")
    add("--language", default="en", metavar="CODE", help="of the script (default: en)")
    add("--mouths", metavar="FOLDER", help="for a film: your own PNG mouths")
    add("--avatar", metavar="FILE",
        help="for glb: the VRM or GLB to animate; for csv: whose shapes to name")  # fmt: skip
    add("--jobs", type=number(int, 1, 60), metavar="N", help="default: up to one for each core")
    add("--quality", type=str.lower, choices=("fast", "best"), default="fast",
        help="best uses the teacher, from the `studio` extra (default: fast)")  # fmt: skip
    add_teacher(parser)
    add_input(parser, takes_each=True)
    add_recognizer(parser, latency="none")
    add_lips(
        parser,
        rig="oculus; rhubarb for cues",
        fps="60; 100 for cues, 24 for dat, 30 for films, vrma",
    )


def run(args: argparse.Namespace) -> int:
    output = None if args.output == "-" else args.output
    is_each = args.channel == "each"
    if is_each:
        args.channel = None
    name, config = _format(args, output), make_config(args, whole_files=True)
    _refuse_unusable(args, config, name)
    is_film = FORMATS[name].shows == "pose"
    reading = input_options(args, config)
    load: Callable[[Config], Pipeline] = Pipeline
    if args.quality == "best":
        require_studio()
        load = partial(_load_teacher, teacher=args.teacher, whisper=args.whisper)
    elif args.teacher or args.whisper:
        raise SynfaceError("--teacher and --whisper go with --quality best")
    folder = (args.mouths or config.mouths) if is_film else None
    mouths = load_mouths(folder) if folder else None
    target = Path(output or "")
    is_joined = name == "glb" and target.suffix.lower() in _MODELS and not target.is_dir()
    if is_joined:
        jobs = plan_joined_jobs(args.files, target, args.language)
    else:
        jobs = plan_jobs(args.files, output, FORMATS[name].suffix, args.language)
    if args.transcript:
        if args.language == "en" and not is_textgrid(args.transcript):
            require("script", "pocketsphinx")
        jobs = [job._replace(script=args.transcript) for job in jobs]
    elif args.no_transcript:
        jobs = [job._replace(script=None) for job in jobs]
    else:
        jobs = with_scripts(jobs, args.language)
    if not args.transcript and config.latency_ms is not None and any(job.script for job in jobs):
        warn("the scripts beside the recordings are not used at a fixed latency")
        jobs = [job._replace(script=None) for job in jobs]
    _warn_of_unused(args, name, any(job.script for job in jobs))
    avatar = {"glb": config.avatar, "csv": args.avatar}.get(name)
    options = ExportOptions(name, args.rig, reading, args.language, mouths, {}, avatar, is_joined)
    if is_each:
        jobs = split_by_channel(jobs, reading)
    if not is_joined:
        return int(run_jobs(jobs, partial(Exporter, config, options, load), args.jobs) > 0)
    exporter = Exporter(config, options, load)
    for model in dict.fromkeys(job.target or target for job in jobs):  # one for each channel
        check_output(model)
        if run_jobs([job for job in jobs if job.target == model], lambda: exporter, workers=1):
            raise SynfaceError(f"{model} was not written")
        exporter.write_model(model)
    return 0


def _load_teacher(config: Config, teacher: Path | None, whisper: Path | None) -> Pipeline:
    from synface.training.teacher.pipeline import TeacherPipeline

    return TeacherPipeline(config, teacher, whisper)


def _format(args: argparse.Namespace, output: str | None) -> str:
    path = Path(output or "")
    suffix = "" if path.is_dir() else path.suffix[1:].lower()
    suffix = "glb" if f".{suffix}" in _MODELS else suffix
    name: str = args.format or (suffix if suffix in FORMATS else "jsonl")
    if name not in FORMATS:
        raise schema.unknown("format", name, FORMATS)
    if not FORMATS[name].write and not output:
        raise SynfaceError(f"the format {name} needs a file: -o FILE.{name}")
    is_folder = len(args.files) > 1 or Path(args.files[0]).is_dir() or (output or "")[-1:] in "/\\"
    if not args.format and suffix not in ("", name) and not is_folder:
        advice = next((text for kinds, text in _INSTEAD.items() if suffix in kinds.split()), "")
        raise SynfaceError(
            f"synface does not write .{suffix} files. "
            + (advice or f"Choose a format with -f: {', '.join(FORMATS)}")
        )
    return name


def _refuse_unusable(args: argparse.Namespace, config: Config, name: str) -> None:
    """Raise SynfaceError for an input file that the format has no use for."""
    shows = FORMATS[name].shows
    if shows == "pose" and config.avatar:
        raise SynfaceError(
            f"a film shows the drawn face or your --mouths, not the model {config.avatar}; "
            "to animate that, write a .glb"
        )
    if args.avatar and name not in ("glb", "csv"):
        raise SynfaceError(f"the format {name} cannot use --avatar; that is for glb and csv")
    if args.mouths and shows != "pose":
        raise SynfaceError(f"the format {name} cannot use --mouths; those are for films")
    if args.rig and shows in ("phones", "pose"):
        raise SynfaceError(f"the format {name} cannot use --rig; for a rig's weights, use -f csv")


def _warn_of_unused(args: argparse.Namespace, name: str, has_script: bool) -> None:
    unused = _UNUSED.get(FORMATS[name].shows, ())
    if args.mouths:
        unused += ("intensity", "smoothing")
    if flags := [_LIPS[key] for key in unused if getattr(args, key) is not None]:
        warn(f"{', '.join(flags)}: no effect on the format {name}; for a rig's weights, use -f csv")
    if args.language != "en" and not has_script:
        warn("--language has no effect without a script")
