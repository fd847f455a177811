"""Defines and opens the real-time outputs that `live`, `play`, `demo` and `serve` share."""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from synface._support.console import Console
from synface._support.memory import freeze_objects
from synface.animation.avatars.expressions import NEUTRAL, choose_expression
from synface.animation.lips.frames import Frame
from synface.audio.codecs import SAMPLES
from synface.cli.argument_types import number
from synface.cli.options import add_avatar_options, add_lip_options, add_recognition_options, warn
from synface.live.run import Steps, drive
from synface.live.session import Session
from synface.live.sink import Sink
from synface.live.sinks.monitor import Monitor
from synface.live.sinks.osc import OscOutput
from synface.live.sinks.programs import PROGRAMS, open_osc, open_program
from synface.live.sinks.vmc_avatar import VmcAvatar
from synface.pipeline.pipeline import Pipeline
from synface.recognition.events import Event
from synface.web.look import Look, load_look, offered_expressions

if TYPE_CHECKING:
    from synface.web.page import Page

log = logging.getLogger("synface")


def add_live_options(parser: argparse.ArgumentParser, preview_by_default: bool = False) -> None:
    """Add all the options of a real-time command: recognition, lips and outputs."""
    add_recognition_options(parser)
    add_lip_options(parser)
    _add_output_options(parser, preview_by_default)
    _add_avatar_program_options(parser)


def _add_output_options(parser: argparse.ArgumentParser, preview_by_default: bool) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--osc",
        action="append",
        metavar="HOST:PORT",
        help="send OSC to this address; may be repeated "
        "(default: 127.0.0.1 at the rig's port, which is 9000 for most)",
    )
    group.add_argument(
        "--time-tags",
        action="store_true",
        help="stamp each OSC bundle with its time, in place of the tag `immediately`",
    )
    group.add_argument(
        "--articulation",
        action="store_true",
        help="also send the posteriors of the articulatory features over OSC",
    )
    group.add_argument(
        "--preview",
        action=argparse.BooleanOptionalAction,
        default=preview_by_default,
        help="serve a web page that shows the face, to this machine only "
        f"(default: {'on' if preview_by_default else 'off'})",
    )
    group.add_argument(
        "--preview-port",
        type=number(int, 0, 65535),
        metavar="PORT",
        help="serve the page on this port; implies --preview "
        "(default: 8642, or a free port if that is taken)",
    )
    group.add_argument(
        "--preview-listen",
        metavar="HOST:PORT",
        help="serve the page at this address, for other machines too; set SYNFACE_TOKEN first",
    )
    group.add_argument(
        "--mouths",
        metavar="FOLDER",
        help="show the pictures in this folder on the page; implies --preview",
    )
    group.add_argument(
        "--avatar",
        metavar="FILE",
        help="show this VRM or GLB model on the page; implies --preview and --alive",
    )
    add_avatar_options(group)
    group.add_argument(
        "--monitor", action="store_true", help="play the sound, delayed to match the lips"
    )
    group.add_argument(
        "--speaker",
        metavar="NAME",
        help="play it on the output device whose name contains this; implies --monitor "
        "(default: the system's)",
    )


def _add_avatar_program_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("avatar programs")

    def add_program(flag: str, summary: str) -> None:
        # Without an address the value is True, which the configuration takes as the default one.
        group.add_argument(flag, nargs="?", const=True, metavar="HOST:PORT", help=summary)

    add_program(
        "--vtube-studio", "drive VTube Studio as a plug-in (default address: 127.0.0.1:8001)"
    )
    add_program("--vmc", "drive VSeeFace, Warudo or VNyan (default address: 127.0.0.1:39539)")
    add_program("--vrchat", "drive a VRChat avatar's parameters (default address: 127.0.0.1:9000)")
    group.add_argument(
        "--vmc-relay",
        metavar="HOST:PORT",
        help="receive a face tracker's VMC stream here, and pass it on to --osc with these lips",
    )
    add_program(
        "--live-link", "send Live Link Face packets to Unreal (default address: 127.0.0.1:11111)"
    )
    group.add_argument(
        "--live-link-subject",
        metavar="NAME",
        help="appear under this subject name in Unreal (default: synface)",
    )


class Outputs(NamedTuple):
    """The open outputs of a command."""

    osc: OscOutput
    single_face_sinks: list[Sink]  # the speaker and the avatar programs, which take only one voice
    page: "Page | None"  # the preview page, if it is served


@dataclass
class StatusSink:
    """Remembers the latest time and viseme, for the terminal's status line."""

    time: float = 0.0  # seconds of audio
    viseme: str = "sil"

    def frame(self, frame: Frame) -> None:
        """Note the frame's time."""
        self.time = frame.time

    def event(self, event: Event) -> None:
        """Note the event's viseme."""
        self.viseme = event.viseme


def _time_and_viseme(status: StatusSink) -> str:
    return f"{status.time:6.1f} s  viseme {status.viseme:3}"


def run_session(
    args: argparse.Namespace,
    pipeline: Pipeline,
    stream: Callable[[Session, "Page | None"], Steps],
    format_status: Callable[[StatusSink], str] = _time_and_viseme,
) -> None:
    """Send one voice to the outputs of the options, in real time, until its audio ends.

    Args:
        args: The parsed options of `add_live_options`.
        pipeline: The pipeline of those options.
        stream: Returns the generator that feeds the session, as a `Source` does.
        format_status: Returns the terminal's status line.
    """
    with Console() as console, open_outputs(args, pipeline) as outputs:
        sinks: list[Sink] = [*outputs.osc.streams(), *outputs.single_face_sinks]
        if outputs.page:
            sinks.append(outputs.page.sink())
        status = StatusSink()
        sinks.append(status)
        console.status = lambda: format_status(status)
        session = Session(pipeline, SAMPLES, sinks)
        drive(session, stream(session, outputs.page))


@contextmanager
def open_outputs(
    args: argparse.Namespace,
    pipeline: Pipeline,
    allows_host: Callable[[str], bool] = lambda host: True,
) -> Iterator[Outputs]:
    """Open the outputs that the options ask for, log where they are, and close them afterwards.

    Args:
        args: The parsed options of `add_live_options`.
        pipeline: The pipeline of those options.
        allows_host: Returns whether another machine, given by its address, may view the page.
    """
    _warn_of_unused_options(args, pipeline)
    config = pipeline.config
    animator = pipeline.animator()
    look = load_look(config)
    expressions = offered_expressions(look, config, animator)
    expression = choose_expression(config.expression or NEUTRAL, expressions)
    vmc_avatar = VmcAvatar(look.avatar, expression)
    with ExitStack() as stack:
        sinks: list[Sink] = []
        if args.monitor or args.speaker:
            sinks.append(stack.enter_context(closing(Monitor(args.speaker))))
        osc, relays = stack.enter_context(open_osc(config, animator, vmc_avatar))
        sinks += relays
        for key in PROGRAMS:
            if getattr(config, key):
                program = open_program(key, config, animator, vmc_avatar)
                sinks.append(stack.enter_context(closing(program)))
        for sink in sinks:
            log.info("%s", sink)
        page = _open_page(args, pipeline, look, expression, allows_host)
        if page:
            stack.callback(page.close)
            log.info("preview at %s", page.url)
        if osc.sender.targets:
            log.info("sending OSC to %s", osc.sender)
        freeze_objects()
        osc = osc._replace(time_tags=args.time_tags, articulation=args.articulation)
        yield Outputs(osc, sinks, page)


def _warn_of_unused_options(args: argparse.Namespace, pipeline: Pipeline) -> None:
    config = pipeline.config
    uses_bundles = pipeline.animator().rig.osc.bundle
    is_relayed = bool(config.vmc_relay)
    if args.time_tags and (is_relayed or not uses_bundles):
        warn("--time-tags has no effect: no bundles of synface's own are sent")
    if args.articulation and is_relayed:
        warn("--articulation has no effect on a relayed stream")
    if config.live_link_subject and not config.live_link:
        warn("a Live Link subject has no effect without --live-link")


def _open_page(
    args: argparse.Namespace,
    pipeline: Pipeline,
    look: Look,
    expression: str,
    allows_host: Callable[[str], bool],
) -> "Page | None":
    """Start serving the preview page, if an option or the user's own avatar or mouths need it."""
    is_wanted = args.preview or args.preview_port is not None or args.preview_listen or look.rig
    if not is_wanted:
        return None
    from synface.web.libraries import fetch_libraries
    from synface.web.page import Page
    from synface.web.setup import PageSetup

    if look.avatar and (problem := fetch_libraries()):
        warn(f"{problem}. Until then the avatar cannot be shown")
    setup = PageSetup(pipeline.config, look)
    setup.expression = expression
    setup.attach(pipeline, pipeline.animator())
    return Page(args.preview_port, setup, args.preview_listen, allows_host)
