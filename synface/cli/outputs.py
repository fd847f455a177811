"""The options that `live`, `play`, `demo` and `serve` share, and the sinks that they ask for."""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from synface._support.console import Console
from synface._support.memory import freeze_objects
from synface.animation.lips.frames import Frame
from synface.audio.codecs import SAMPLES
from synface.cli.options import add_lips, add_recognizer, number, warn
from synface.live.run import Steps, drive
from synface.live.session import Session
from synface.live.sink import Sink
from synface.live.sinks.monitor import Monitor
from synface.live.sinks.osc import OscOutput
from synface.live.sinks.programs import open_senders
from synface.pipeline.pipeline import Pipeline
from synface.recognition.events import Event
from synface.web.look import Look, load_look

if TYPE_CHECKING:
    from synface.web.page import Page

log = logging.getLogger("synface")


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
    add("--avatar", metavar="FILE",
        help="show a VRM or GLB model on the page; implies --preview and --alive")  # fmt: skip
    add("--monitor", action="store_true", help="play the sound, delayed to match the lips")
    add("--speaker", metavar="NAME", help="part of a speaker's name; implies --monitor")
    add = parser.add_argument_group("avatar programs").add_argument
    add("--vtube-studio", nargs="?", const=True, metavar="HOST:PORT",
        help="drive VTube Studio as a plug-in (default: 127.0.0.1:8001)")  # fmt: skip
    add("--vmc", nargs="?", const=True, metavar="HOST:PORT",
        help="drive VSeeFace, Warudo or VNyan (default: 127.0.0.1:39539)")  # fmt: skip
    add("--vrchat", nargs="?", const=True, metavar="HOST:PORT",
        help="drive a VRChat avatar's parameters (default: 127.0.0.1:9000)")  # fmt: skip
    add("--vmc-relay", metavar="HOST:PORT",
        help="listen here for a face tracker, and pass it on to --osc with these lips")  # fmt: skip
    add("--live-link", nargs="?", const=True, metavar="HOST:PORT",
        help="send Live Link Face packets to Unreal (default: 127.0.0.1:11111)")  # fmt: skip
    add("--live-link-subject", metavar="NAME", help="default: synface")


class Outputs(NamedTuple):
    osc: OscOutput
    others: list[Sink]  # the speaker and the avatar programs, which know one face
    page: "Page | None"


@dataclass
class Progress:
    """A sink for the status line."""

    time: float = 0.0
    viseme: str = "sil"

    def frame(self, frame: Frame) -> None:
        self.time = frame.time

    def event(self, event: Event) -> None:
        self.viseme = event.viseme

    def __str__(self) -> str:
        return f"{self.time:6.1f} s  viseme {self.viseme:3}"


def run_command(
    args: argparse.Namespace,
    pipeline: Pipeline,
    stream: Callable[[Session, "Page | None"], Steps],
    status: Callable[[Progress], str] = str,
) -> None:
    """`synface.run`, with the outputs of the options and a status line."""
    with Console() as console, open_outputs(args, pipeline) as (osc, others, page):
        sinks = [*osc.streams(), *others, *([page.sink()] if page else []), progress := Progress()]
        console.status = lambda: status(progress)
        drive(session := Session(pipeline, SAMPLES, sinks), stream(session, page))


@contextmanager
def open_outputs(
    args: argparse.Namespace, pipeline: Pipeline, admits: Callable[[str], bool] = lambda host: True
) -> Iterator[Outputs]:
    """`admits` judges the page's viewers on other machines."""
    config, form = pipeline.config, pipeline.animator().rig.osc
    is_relayed = bool(config.vmc_relay)
    if args.time_tags and (is_relayed or not form.bundle):
        warn("--time-tags has no effect: no bundles of synface's own are sent")
    if args.articulation and is_relayed:
        warn("--articulation has no effect on a relayed stream")
    if config.live_link_subject and not config.live_link:
        warn("a Live Link subject has no effect without --live-link")
    look = load_look(config)
    with ExitStack() as stack:
        others: list[Sink] = []
        if args.monitor or args.speaker:
            others.append(stack.enter_context(closing(Monitor(args.speaker))))
        osc, programs = stack.enter_context(open_senders(config, pipeline.animator(), look.avatar))
        for sink in (others := others + list(programs.values())):
            log.info("%s", sink)
        if page := _page(args, pipeline, look, admits):
            stack.callback(page.close)
            log.info("preview at %s", page.url)
        if osc.sender.targets:
            log.info("sending OSC to %s", osc.sender)
        freeze_objects()
        osc = osc._replace(time_tags=args.time_tags, articulation=args.articulation)
        yield Outputs(osc, others, page)


def _page(
    args: argparse.Namespace, pipeline: Pipeline, look: Look, admits: Callable[[str], bool]
) -> "Page | None":
    listen = args.preview_listen
    if not (args.preview or args.preview_port is not None or listen or look.is_own):
        return None
    from synface.web.libraries import fetch_libraries
    from synface.web.page import Page
    from synface.web.setup import PageSetup

    if look.avatar and (problem := fetch_libraries()):
        warn(f"{problem}. Until then the avatar cannot be shown")
    (setup := PageSetup(pipeline.config)).show(pipeline, pipeline.animator(), look)
    return Page(args.preview_port, setup, listen, admits)
