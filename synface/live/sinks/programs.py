"""The avatar programs that a configuration asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Protocol

from synface._support.addresses import LOOPBACK
from synface.animation.avatars.mouth import Avatar
from synface.animation.avatars.skeleton import Skeleton
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import load_rig
from synface.live.sinks import live_link, vmc_relay
from synface.live.sinks.datagrams import Datagrams
from synface.live.sinks.osc import VMC_VALUE, OscOutput, OscSender, encoder_for
from synface.pipeline.configuration import Config

PROGRAMS = ("vtube_studio", "vmc", "vrchat", "live_link")  # keys of the configuration


class Program(Protocol):
    @property
    def is_connected(self) -> bool | None:
        """None if there is no telling."""

    def frame(self, frame: Frame) -> None: ...

    def close(self) -> None: ...


class OscProgram:
    """A program with a rig of its own, whatever the session's is."""

    def __init__(self, name: str, target: str, animator: Animator, bones: Skeleton | None) -> None:
        rig, sign = animator.mouth_rig, VMC_VALUE if name == "VMC" else "/avatar/parameters/"
        if not (rig.osc.weight or "").startswith(sign):
            rig = load_rig(name.lower())
        self._name, self._view, self._sender = (
            name,
            animator.view(rig),
            OscSender([target], rig.osc.port),
        )
        self._encoder = encoder_for(rig, bool(animator.face), bones)
        self.datagrams: Datagrams = self._sender.targets[0]

    def __str__(self) -> str:
        return f"sending to {self._name} at {self._sender}"

    @property
    def is_connected(self) -> bool | None:
        return self.datagrams.is_taken

    def frame(self, frame: Frame) -> None:
        self._sender.send(self._encoder.frame(self._view.frame(frame)))

    def session_released(self) -> None:
        self._sender.send(self._encoder.release())

    def close(self) -> None:
        self.session_released()
        self._sender.close()


@contextmanager
def open_senders(
    config: Config, animator: Animator, avatar: Avatar | None, has_default: bool = True
) -> Iterator[tuple[OscOutput, dict[str, Program]]]:
    """The rig's own OSC, and the programs by their keys.

    With no `osc`, that goes to the rig's port if it `has_default`, and no program may be there.
    """
    is_vrm = avatar is not None and avatar.model.vrm is not None
    bones = Skeleton(avatar) if avatar and is_vrm else None
    form, relay = animator.rig.osc, config.vmc_relay
    port = vmc_relay.AVATAR_PORT if relay and not form.apply else form.port
    is_sent = config.osc or relay or (has_default and not config.vmc and not config.vrchat)
    with ExitStack() as stack:
        sender = stack.enter_context(closing(OscSender(config.osc, port if is_sent else None)))
        programs: dict[str, Program] = {}
        if relay:
            relayed = vmc_relay.VmcRelay(relay, sender, animator, bones)
            programs["vmc_relay"] = stack.enter_context(closing(relayed))
        for key in (key for key in PROGRAMS if getattr(config, key)):
            programs[key] = stack.enter_context(closing(_open(key, config, animator, bones)))
        yield OscOutput(sender, is_relayed=bool(relay), bones=bones), programs


def _open(key: str, config: Config, animator: Animator, bones: Skeleton | None) -> Program:
    target = given if isinstance(given := getattr(config, key), str) else LOOPBACK
    if key == "vtube_studio":
        from synface.live.sinks.vtube_studio.plugin import VTubeStudio  # aiohttp is slow to import

        return VTubeStudio(target, animator)
    program: OscProgram | live_link.LiveLinkSender
    if key == "live_link":
        rig = animator.mouth_rig if live_link.is_arkit(animator.names) else load_rig("arkit")
        subject = live_link.SUBJECT if (named := config.live_link_subject) is None else named
        program = live_link.LiveLinkSender(target, subject, animator.view(rig), animator.fps)
    else:
        program = OscProgram("VMC" if key == "vmc" else "VRChat", target, animator, bones)
    program.datagrams.watch()
    return program
