"""Where a running command's lips go: OSC, avatar programs, the page and the monitor speaker."""

import gc
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

from synface._support.addresses import LOOPBACK
from synface.api.pipeline import Pipeline
from synface.audio.speaker import Monitor
from synface.errors import SynfaceError
from synface.lips.animator import Animator, RigView
from synface.lips.frames import Frame
from synface.lips.rigs import OscForm, load_rig
from synface.sinks import live_link, vmc_relay
from synface.sinks.mouth_pictures import load_mouths
from synface.sinks.osc import OscEncoder, OscSender

if TYPE_CHECKING:
    from synface.sinks.preview import Preview

log = logging.getLogger("synface")
_NO_OSC = OscForm(events=False, bundle=False, weight=None, clock=None)


class Mirror(Protocol):
    """A receiver of one face: the lead's. It must never wait. Its `str` is logged at the start."""

    def frame(self, frame: Frame) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class OutputOptions:
    osc: Sequence[str] = ()  # HOST:PORT; if none, the configuration's
    time_tags: bool = False
    articulation: bool = False
    preview: bool = False
    preview_port: int | None = None
    monitor: bool = False
    speaker: str | None = None
    preview_listen: str | None = None
    admits: Callable[[str], bool] = lambda host: True  # of the page's viewers on other machines


@dataclass
class Outputs:
    animator: Animator
    osc: OscSender
    preview: "Preview | None" = None
    monitor: Monitor | None = None
    time_tags: bool = False
    articulation: bool = False
    mirrors: list[Mirror] = field(default_factory=list)
    is_relayed: bool = False  # then the relay alone speaks on the plain addresses

    @property
    def latency(self) -> float:
        return (self.animator.setup.settings.latency_ms or 0) / 1000

    def encoder(self, prefix: str = "") -> OscEncoder:
        if self.is_relayed and not prefix:
            return OscEncoder(replace(self.animator.rig, osc=_NO_OSC))
        return OscEncoder(self.animator.rig, prefix, self.articulation)


def require_live(pipeline: Pipeline) -> None:
    if pipeline.latency_ms is None:
        raise SynfaceError("unlimited latency is for files; choose a --latency from 10 to 300")


@contextmanager
def open_outputs(options: OutputOptions, pipeline: Pipeline) -> Iterator[Outputs]:
    config, animator = pipeline.config, pipeline.animator()
    is_relayed, form = bool(config.vmc_relay), animator.rig.osc
    if options.time_tags and (is_relayed or not form.bundle):
        log.warning("warning: --time-tags has no effect: no bundles of synface's own are sent")
    if options.articulation and is_relayed:
        log.warning("warning: --articulation has no effect on a relayed stream")
    with ExitStack() as stack:
        port = vmc_relay.AVATAR_PORT if is_relayed and not form.apply else form.port
        osc = stack.enter_context(closing(OscSender(options.osc or config.osc, port)))
        outputs = Outputs(
            animator, osc, time_tags=options.time_tags, articulation=options.articulation,
            is_relayed=is_relayed,
        )  # fmt: skip
        if options.monitor or options.speaker:
            outputs.monitor = stack.enter_context(closing(Monitor(options.speaker)))
        for mirror in _mirrors(pipeline, osc):
            outputs.mirrors.append(stack.enter_context(closing(mirror)))
            log.info("%s", mirror)
        if preview := _preview(options, pipeline):
            outputs.preview = stack.enter_context(closing(preview))
            log.info("preview at %s", preview.url)
        log.info("sending OSC to %s", osc)
        gc.collect()
        gc.freeze()  # a full collection of all that numba has loaded would stall the lips
        yield outputs
        if osc.failures:
            log.warning(
                "%d OSC packets could not be sent; check the address and the network", osc.failures
            )


def _mirrors(pipeline: Pipeline, osc: OscSender) -> Iterator[Mirror]:
    config, animator = pipeline.config, pipeline.animator()
    if config.vmc_relay:
        yield vmc_relay.VmcRelay(config.vmc_relay, osc, animator)
    if config.live_link:
        rig = animator.rig if live_link.is_arkit(animator.names) else load_rig("arkit")
        subject = (
            live_link.SUBJECT if config.live_link_subject is None else config.live_link_subject
        )
        view = RigView(rig, pipeline.setup)
        yield live_link.LiveLinkSender(_address(config.live_link), subject, view, animator.fps)
    elif config.live_link_subject:
        log.warning("warning: a Live Link subject has no effect without --live-link")
    if config.vtube_studio:
        from synface.sinks.vtube_studio.plugin import VTubeStudio  # aiohttp is slow to import

        yield VTubeStudio(_address(config.vtube_studio), animator)


def _address(given: bool | str) -> str:
    return given if isinstance(given, str) else LOOPBACK


def _preview(options: OutputOptions, pipeline: Pipeline) -> "Preview | None":
    folder, listen = pipeline.config.mouths, options.preview_listen
    if not (options.preview or options.preview_port is not None or listen or folder):
        return None
    from synface.sinks.preview import Preview
    from synface.sinks.preview_setup import PageSetup

    setup = PageSetup(pipeline.animator(), load_mouths(folder) if folder else None)
    return Preview(options.preview_port, setup, listen, options.admits)
