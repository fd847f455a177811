"""Where a running command's lips go: OSC, the preview page and the monitor speaker."""

import gc
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from synface.api.pipeline import Pipeline
from synface.audio.speaker import Monitor
from synface.errors import SynfaceError
from synface.lips.animator import Animator
from synface.sinks.osc import OscEncoder, OscSender

if TYPE_CHECKING:
    from synface.sinks.preview import Preview

log = logging.getLogger("synface")


@dataclass(frozen=True)
class OutputOptions:
    osc: Sequence[str] = ()  # HOST:PORT; if none, the configuration's
    time_tags: bool = False
    articulation: bool = False
    preview: bool = False
    preview_port: int | None = None
    monitor: bool = False
    speaker: str | None = None


@dataclass
class Outputs:
    animator: Animator
    osc: OscSender
    preview: "Preview | None" = None
    monitor: Monitor | None = None
    time_tags: bool = False
    articulation: bool = False

    @property
    def latency(self) -> float:
        return (self.animator.setup.settings.latency_ms or 0) / 1000

    def encoder(self, prefix: str = "") -> OscEncoder:
        return OscEncoder(self.animator.rig, prefix, self.articulation)


def require_live(pipeline: Pipeline) -> None:
    if pipeline.latency_ms is None:
        raise SynfaceError("unlimited latency is for files; choose a --latency from 10 to 300")


@contextmanager
def open_outputs(options: OutputOptions, pipeline: Pipeline) -> Iterator[Outputs]:
    animator = pipeline.animator()
    with ExitStack() as stack:
        targets = options.osc or pipeline.config.osc
        osc = stack.enter_context(closing(OscSender(targets, animator.rig.osc.port)))
        outputs = Outputs(
            animator, osc, time_tags=options.time_tags, articulation=options.articulation
        )
        if options.monitor or options.speaker:
            outputs.monitor = stack.enter_context(closing(Monitor(options.speaker)))
        if options.preview or options.preview_port is not None:
            from synface.sinks.preview import Preview  # aiohttp takes a while to import

            outputs.preview = stack.enter_context(closing(Preview(options.preview_port)))
            log.info("preview at %s", outputs.preview.url)
        log.info("sending OSC to %s", osc)
        gc.collect()
        gc.freeze()  # a full collection of all that numba has loaded would stall the lips
        yield outputs
        if osc.failures:
            log.warning(
                "%d OSC packets could not be sent; check the address and the network", osc.failures
            )
