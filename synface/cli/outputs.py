"""The options that `live`, `play`, `demo` and `serve` share."""

import argparse

from synface.cli.options import add_lips, add_recognizer, number
from synface.runtime.outputs import OutputOptions


def add_outputs(parser: argparse.ArgumentParser, preview: bool = False) -> None:
    add_recognizer(parser)
    add_lips(parser)
    add = parser.add_argument_group("output").add_argument
    add("--osc", action="append", metavar="HOST:PORT",
        help="may be repeated (default: 127.0.0.1 at the rig's port, mostly 9000)")  # fmt: skip
    add("--time-tags", action="store_true", help="stamp bundles with their time, not `immediately`")
    add("--articulation", action="store_true", help="also send articulatory feature posteriors")
    add("--preview", action=argparse.BooleanOptionalAction, default=preview,
        help="serve a page with a face, on this machine only")  # fmt: skip
    add("--preview-port", type=number(int, 0, 65535), metavar="PORT",
        help="implies --preview (default: 8642, or a free port if that is taken)")  # fmt: skip
    add("--preview-listen", metavar="HOST:PORT",
        help="serve the page to other machines too; set SYNFACE_TOKEN first")  # fmt: skip
    add(
        "--mouths", metavar="FOLDER", help="show your own PNG mouths on the page; implies --preview"
    )
    add("--monitor", action="store_true", help="play the sound, delayed to match the lips")
    add("--speaker", metavar="NAME", help="part of a speaker's name; implies --monitor")
    add = parser.add_argument_group("avatar programs").add_argument
    add("--vtube-studio", nargs="?", const=True, metavar="HOST:PORT",
        help="drive VTube Studio as a plug-in (default: 127.0.0.1:8001)")  # fmt: skip
    add("--vmc-relay", metavar="HOST:PORT",
        help="listen here for a face tracker, and pass it on to --osc with these lips")  # fmt: skip
    add("--live-link", nargs="?", const=True, metavar="HOST:PORT",
        help="send Live Link Face packets to Unreal (default: 127.0.0.1:11111)")  # fmt: skip
    add("--live-link-subject", metavar="NAME", help="default: synface")


def output_options(args: argparse.Namespace) -> OutputOptions:
    return OutputOptions(
        args.osc or (), args.time_tags, args.articulation, args.preview, args.preview_port,
        args.monitor, args.speaker, args.preview_listen,
    )  # fmt: skip
