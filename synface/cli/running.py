"""What `live`, `play`, `demo` and `serve` share: their output options, opened and closed."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from synface.cli.options import add_lips, add_recognizer, log, number
from synface.errors import SynfaceError
from synface.recognizer import Recognizer
from synface.sinks.monitor import Monitor
from synface.sinks.osc import OscSender
from synface.sinks.outputs import Outputs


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
    add("--monitor", action="store_true", help="play the sound, delayed to match the lips")
    add("--speaker", metavar="NAME", help="part of a speaker's name; implies --monitor")


def require_live(recognizer: Recognizer) -> None:
    if recognizer.latency_ms is None:
        raise SynfaceError("unlimited latency is for files; choose a --latency from 10 to 300")


@contextmanager
def open_outputs(args: argparse.Namespace, recognizer: Recognizer) -> Iterator[Outputs]:
    animator = recognizer._animator()
    with ExitStack() as stack:
        targets = args.osc or recognizer._config.osc
        osc = stack.enter_context(closing(OscSender(targets, animator.rig.osc.port)))
        outputs = Outputs(animator, osc, time_tags=args.time_tags, articulation=args.articulation)
        if args.monitor or args.speaker:
            outputs.monitor = stack.enter_context(closing(Monitor(args.speaker)))
        if args.preview or args.preview_port is not None:
            from synface.sinks.preview import Preview  # aiohttp takes a while to import

            outputs.preview = stack.enter_context(closing(Preview(args.preview_port)))
            log.info("preview at %s", outputs.preview.url)
        log.info("sending OSC to %s", osc)
        gc.collect()
        gc.freeze()  # a full collection of all that numba has loaded would stall the lips
        yield outputs
        if osc.failures:
            log.warning(
                "%d OSC packets could not be sent; check the address and the network", osc.failures
            )
