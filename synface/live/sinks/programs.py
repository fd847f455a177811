"""Opens a sink for each avatar program that a configuration names."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Protocol

from synface._support.addresses import LOOPBACK
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import load_rig
from synface.live.sinks import live_link, vmc_relay
from synface.live.sinks.osc import OscEncoder, OscOutput, OscSender
from synface.live.sinks.vmc_avatar import BLEND_ADDRESS, VmcAvatar
from synface.pipeline.configuration import Config

PROGRAMS = ("vtube_studio", "vmc", "vrchat", "live_link")  # keys of the configuration
# How the address of a weight starts, in the rigs that each OSC program understands.
_WEIGHT_ADDRESSES = {"VMC": BLEND_ADDRESS, "VRChat": "/avatar/parameters/"}


class Program(Protocol):
    """A sink that drives one avatar program."""

    @property
    def is_connected(self) -> bool | None:
        """Whether the program is there, or None if that is unknown."""

    def frame(self, frame: Frame) -> None:
        """Send a frame."""

    def close(self) -> None:
        """Stop driving the program."""


class OscProgram:
    """A sink for VRChat or a VMC receiver.

    It uses the session's rig if the program understands that, and otherwise the program's own.

    Args:
        name: "VMC" or "VRChat".
        target: HOST:PORT, of which either may be left out.
        animator: The session's.
        avatar: The expression and the bones, for VMC.
    """

    def __init__(self, name: str, target: str, animator: Animator, avatar: VmcAvatar) -> None:
        rig = animator.mouth_rig
        self._view = None
        if not (rig.osc.weight or "").startswith(_WEIGHT_ADDRESSES[name]):
            rig = load_rig(name.lower())
            self._view = animator.view(rig)
        self._name = name
        self._sender = OscSender([target], rig.osc.port)
        self._encoder = OscEncoder(rig, bool(animator.face), avatar)
        self._target = self._sender.targets[0]
        self._target.detect_listener()

    def __str__(self) -> str:
        return f"sending to {self._name} at {self._sender}"

    @property
    def is_connected(self) -> bool | None:
        """Whether the program is listening, or None if that is unknown."""
        return self._target.has_listener

    def frame(self, frame: Frame) -> None:
        """Send a frame, converted to the program's rig."""
        self._sender.send(self._encoder.frame(self._view.frame(frame) if self._view else frame))

    def session_released(self) -> None:
        """Hand the mouth back to the avatar, if the rig asks for that, and end an expression."""
        self._sender.send([*self._encoder.release(), *self._encoder.end_expression()])

    def close(self) -> None:
        """Hand the mouth back, and close the socket."""
        self.session_released()
        self._sender.close()


@contextmanager
def open_osc(
    config: Config, animator: Animator, avatar: VmcAvatar, has_default: bool = True
) -> Iterator[tuple[OscOutput, list[Program]]]:
    """Open a configuration's own OSC output and its VMC relay, and close them on exit.

    Args:
        config: Names the OSC targets and the relay.
        animator: That of the sessions which will use them.
        avatar: The expression and the bones, for VMC.
        has_default: Whether OSC goes to the rig's port on this machine when there is no target. It
            never does beside VMC or VRChat, which may be on that port.

    Yields:
        The output for the rig's own OSC, and a list that holds the relay if there is one.

    Raises:
        SynfaceError: An address is wrong, or the relay cannot listen.
    """
    port = _default_osc_port(config, animator, has_default)
    with ExitStack() as stack:
        sender = stack.enter_context(closing(OscSender(config.osc, port)))
        relays: list[Program] = []
        if config.vmc_relay:
            relay = vmc_relay.VmcRelay(config.vmc_relay, sender, animator, avatar)
            relays.append(stack.enter_context(closing(relay)))
        yield OscOutput(sender, is_relayed=bool(relays), avatar=avatar), relays


def _default_osc_port(config: Config, animator: Animator, has_default: bool) -> int | None:
    """Return the port for OSC targets that name none, or None if no OSC is to be sent."""
    osc = animator.rig.osc
    if config.vmc_relay:
        is_vmc_rig = bool(osc.apply)
        return osc.port if is_vmc_rig else vmc_relay.AVATAR_PORT
    if config.osc or (has_default and not config.vmc and not config.vrchat):
        return osc.port
    return None


def open_program(key: str, config: Config, animator: Animator, avatar: VmcAvatar) -> Program:
    """Open the sink for one of `PROGRAMS`. Raises SynfaceError if its address is wrong."""
    setting = getattr(config, key)  # an address, or True for this machine
    target = setting if isinstance(setting, str) else LOOPBACK
    if key == "vtube_studio":
        from synface.live.sinks.vtube_studio.plugin import VTubeStudio  # aiohttp is slow to import

        return VTubeStudio(target, animator)
    if key == "live_link":
        subject = config.live_link_subject
        if subject is None:
            subject = live_link.DEFAULT_SUBJECT
        return live_link.LiveLinkSender(target, subject, animator)
    return OscProgram("VMC" if key == "vmc" else "VRChat", target, animator, avatar)
