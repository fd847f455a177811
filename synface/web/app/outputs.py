"""Keeps the app's outputs as its configuration says, so that a fault in one stops no other."""

import logging
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

from synface.errors import STATUS, SynfaceError
from synface.live.session import Session
from synface.live.sink import Sink
from synface.live.sinks.programs import PROGRAMS, Program, open_osc, open_program
from synface.live.sinks.vmc_avatar import VmcAvatar
from synface.pipeline.configuration import Config

log = logging.getLogger("synface")
_OSC = "osc"  # the key for the configuration's `osc` and `vmc_relay`, which only the file can set
_DENIED = "VTube Studio did not allow synface; untick it and tick it again, then click Allow"


@dataclass
class _Output:
    """One output, which is open unless it is switched off or has a `problem`."""

    setting: object  # the configuration's value, when it was opened
    sinks: list[Sink] = field(default_factory=list)
    program: Program | None = None
    problem: str = ""
    resources: ExitStack = field(default_factory=ExitStack)

    @property
    def is_denied(self) -> bool:
        """Whether the user has refused it permission."""
        return self.problem == _DENIED or getattr(self.program, "is_denied", False)


class Outputs:
    """The app's OSC and its avatar programs. Only `describe` may be called from another thread.

    Args:
        avatar: The expression and the bones, for VMC.
    """

    def __init__(self, avatar: VmcAvatar) -> None:
        self._avatar = avatar
        self._outputs: dict[str, _Output] = {}
        self._config: Config | None = None  # as of the last update

    def update(self, session: Session, config: Config) -> None:
        """Close and open those of the session's outputs whose settings have changed."""
        if config is self._config:
            return
        self._config = config
        for key in (_OSC, *PROGRAMS):
            old = self._outputs.get(key)
            if old and old.setting == getattr(config, key):
                continue
            if old:
                session.remove(old.sinks)
                old.resources.close()
            self._outputs[key] = self._open(key, session, config)
            session.add(self._outputs[key].sinks)

    def close(self) -> None:
        """Close them all, once their session has ended. One that was denied is not asked again."""
        outputs = self._outputs
        self._outputs = {
            key: _Output(output.setting, problem=_DENIED)
            for key, output in outputs.items()
            if output.is_denied
        }
        self._config = None
        for output in outputs.values():
            output.resources.close()

    def describe(self, key: str) -> dict[str, Any]:
        """Return the `status` and the `advice` of "osc" or of one of `PROGRAMS`, for the page."""
        output = self._outputs.get(key)
        if not output:
            return {"status": "", "advice": ""}
        if output.is_denied or output.problem:
            return {"status": "not connected", "advice": output.problem or _DENIED}
        labels = {True: "connected", False: "not connected", None: "sending"}
        status = labels[output.program.is_connected] if output.program else ""
        return {"status": status, "advice": getattr(output.program, "advice", "")}

    def _open(self, key: str, session: Session, config: Config) -> _Output:
        output = _Output(getattr(config, key))
        try:
            if key == _OSC:
                opening = open_osc(config, session.animator, self._avatar, has_default=False)
                osc, relays = output.resources.enter_context(opening)
                output.sinks = [*osc.streams(), *relays]
            elif output.setting:
                program = open_program(key, config, session.animator, self._avatar)
                output.program = output.resources.enter_context(closing(program))
                output.sinks = [program]
        except SynfaceError as error:
            where = "the settings file's `osc` or `vmc_relay` is not used: " if key == _OSC else ""
            output.problem = f"{where}{error}"
            log.warning("%s", output.problem, extra=STATUS)
        return output
