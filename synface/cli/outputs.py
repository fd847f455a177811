"""The options that `live`, `play`, `demo` and `serve` share, and the sinks that they ask for."""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from synface._support.addresses import LOOPBACK
from synface._support.console import Console
from synface._support.memory import freeze_objects
from synface.api.pipeline import Pipeline
from synface.audio.codecs import SAMPLES
from synface.cli.options import add_lips, add_recognizer, number, warn
from synface.lips.animator import RigView
from synface.lips.frames import Frame
from synface.lips.mouth_pictures import load_mouths
from synface.lips.rigs import load_rig
from synface.live.run import Steps, drive
from synface.live.session import Session
from synface.live.sink import Sink
from synface.recognition.engine import Event
from synface.sinks import live_link, vmc_relay
from synface.sinks.monitor import Monitor
from synface.sinks.osc import OscOutput, OscSender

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
    with ExitStack() as stack:
        port = vmc_relay.AVATAR_PORT if is_relayed and not form.apply else form.port
        sender = stack.enter_context(closing(OscSender(args.osc or config.osc, port)))
        others = [stack.enter_context(closing(sink)) for sink in _others(args, pipeline, sender)]
        for sink in others:
            log.info("%s", sink)
        if page := _page(args, pipeline, admits):
            stack.callback(page.close)
            log.info("preview at %s", page.url)
        log.info("sending OSC to %s", sender)
        freeze_objects()
        yield Outputs(
            OscOutput(sender, args.time_tags, args.articulation, is_relayed), others, page
        )


def _others(args: argparse.Namespace, pipeline: Pipeline, sender: OscSender) -> Iterator[Any]:
    config, animator = pipeline.config, pipeline.animator()
    if args.monitor or args.speaker:
        yield Monitor(args.speaker)
    if config.vmc_relay:
        yield vmc_relay.VmcRelay(config.vmc_relay, sender, animator)
    if config.live_link:
        rig = animator.rig if live_link.is_arkit(animator.names) else load_rig("arkit")
        subject = live_link.SUBJECT if (given := config.live_link_subject) is None else given
        view = RigView(rig, pipeline.setup)
        yield live_link.LiveLinkSender(_address(config.live_link), subject, view, animator.fps)
    elif config.live_link_subject:
        warn("a Live Link subject has no effect without --live-link")
    if config.vtube_studio:
        from synface.sinks.vtube_studio.plugin import VTubeStudio  # aiohttp is slow to import

        yield VTubeStudio(_address(config.vtube_studio), animator)


def _address(given: bool | str) -> str:
    return given if isinstance(given, str) else LOOPBACK


def _page(
    args: argparse.Namespace, pipeline: Pipeline, admits: Callable[[str], bool]
) -> "Page | None":
    folder, listen = pipeline.config.mouths, args.preview_listen
    if not (args.preview or args.preview_port is not None or listen or folder):
        return None
    from synface.web.page import Page
    from synface.web.setup import PageSetup

    setup = PageSetup(pipeline.animator(), load_mouths(folder) if folder else None)
    return Page(args.preview_port, setup, listen, admits)
