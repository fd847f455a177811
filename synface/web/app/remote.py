"""The remote control, POST /control/ACTION/VALUE, which docs/avatars.md describes.

The page's own buttons use it too. A program on this machine may, since it sends no Origin header.
Another site's page cannot: a browser gives each POST an Origin, and `Access` refuses it.
"""

import asyncio
import logging

from aiohttp import web

from synface._support import schema
from synface.animation.avatars.expressions import choose_expression
from synface.errors import SynfaceError
from synface.web.app.controls import AppControls
from synface.web.app.library_routes import DRAWN
from synface.web.app.state import Entry
from synface.web.setup import is_local_request

log = logging.getLogger("synface")
_LOAD_WAIT_SECONDS = 0.15  # after which an avatar goes on loading, and the request is answered
_STEPS = {"next": 1, "previous": -1}


class Remote:
    """Carries out the remote control's actions on `controls`, and answers each in a few words."""

    def __init__(self, controls: AppControls) -> None:
        self._controls = controls
        self._loads: set[asyncio.Task[str]] = set()  # asyncio holds its tasks only weakly

    def routes(self) -> list[web.RouteDef]:
        """Return the route."""
        return [web.post("/control/{action}/{value:.+}", self._handle)]

    async def _handle(self, request: web.Request) -> web.Response:
        if not is_local_request(request):
            raise web.HTTPForbidden(text="only a program on this machine may control the app\n")
        action = request.match_info["action"]
        actions = {
            "mute": self._mute,
            "push-to-talk": self._push_to_talk,
            "talk": self._talk,
            "expression": self._expression,
            "avatar": self._avatar,
        }
        try:
            if action not in actions:
                raise schema.unknown("action", action, actions)
            outcome = await actions[action](request.match_info["value"])
        except SynfaceError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        self._controls.apply_settings()
        self._controls.announce_change()
        return web.Response(text=f"{action} {outcome}\n")

    async def _mute(self, value: str) -> str:
        self._controls.is_muted = _switch(self._controls.is_muted, value)
        return _on_or_off(self._controls.is_muted)

    async def _push_to_talk(self, value: str) -> str:
        state_file = self._controls.state_file
        state_file.state.push_to_talk = _switch(state_file.state.push_to_talk, value)
        state_file.save()
        self._controls.is_talking = False
        return _on_or_off(state_file.state.push_to_talk)

    async def _talk(self, value: str) -> str:
        if not self._controls.state_file.state.push_to_talk:
            raise SynfaceError("push-to-talk is off, so the mouth follows you anyway")
        self._controls.is_talking = _switch(self._controls.is_talking, value)
        return _on_or_off(self._controls.is_talking)

    async def _expression(self, value: str) -> str:
        self._controls.set_expression(choose_expression(value, self._controls.expressions))
        return self._controls.expression

    async def _avatar(self, value: str) -> str:
        """Start to load an avatar. A large one takes longer than a hotkey program should wait."""
        if value.casefold() not in _STEPS:
            self._find_avatar(value)  # so that a wrong name is refused even while another loads
        load = asyncio.create_task(self._select(value))
        self._loads.add(load)
        load.add_done_callback(self._loads.discard)
        await asyncio.wait([load], timeout=_LOAD_WAIT_SECONDS)
        if load.done():
            return load.result()
        load.add_done_callback(_log_failure)
        return "is loading"

    async def _select(self, value: str) -> str:
        avatars = self._controls.avatars
        async with avatars.lock:
            entry = self._find_avatar(value)
            await avatars.select(entry)
        return entry.name if entry else DRAWN

    def _find_avatar(self, value: str) -> Entry | None:
        """Return the entry with this name or file name, the next or the previous, or None."""
        library = self._controls.avatars.library
        ready = [entry for entry in library.entries if entry.has_drawn]
        wanted = value.casefold()
        for entry in library.entries:
            if wanted in (entry.name.casefold(), library.path_of(entry).name.casefold()):
                if not entry.has_drawn:
                    raise SynfaceError(f"{entry.name} has never been shown; choose it on the page")
                return entry
        if wanted == DRAWN:
            return None
        if wanted not in _STEPS:
            raise schema.unknown("avatar", value, [*(e.name for e in ready), DRAWN, *_STEPS])
        if not ready:
            raise SynfaceError("the library has no avatar yet; drop one on the page")
        selected = library.selected(self._controls.config)
        if selected not in ready:
            return ready[0]
        return ready[(ready.index(selected) + _STEPS[wanted]) % len(ready)]


def _switch(is_on: bool, value: str) -> bool:
    outcomes = {"on": True, "off": False, "toggle": not is_on}
    if value.lower() not in outcomes:
        raise schema.unknown("value", value, outcomes)
    return outcomes[value.lower()]


def _on_or_off(is_on: bool) -> str:
    return "on" if is_on else "off"


def _log_failure(load: "asyncio.Task[str]") -> None:
    if not load.cancelled() and load.exception():
        log.warning("%s", load.exception())
