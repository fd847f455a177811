"""The app's part of the page's server: it reports the app's state, and saves the user's changes."""

import logging
import threading
from dataclasses import replace

from aiohttp import web

from synface._support import schema
from synface._support.addresses import parse_address
from synface._support.text import reason
from synface.animation.avatars.expressions import NEUTRAL, choose_expression
from synface.errors import STATUS, SynfaceError
from synface.live.session import require_live
from synface.live.sinks.programs import PROGRAMS
from synface.live.sinks.vmc_avatar import VmcAvatar
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import make_gate, make_setup
from synface.recognition.setup import load_packed
from synface.web.app.avatars import Avatars
from synface.web.app.levels import Levels
from synface.web.app.library import Library
from synface.web.app.library_routes import LibraryRoutes
from synface.web.app.notes import RecentWarnings
from synface.web.app.outputs import Outputs
from synface.web.app.state import StateFile
from synface.web.app.store import Store
from synface.web.look import Look, offered_expressions
from synface.web.page import DEFAULT_PORT
from synface.web.setup import JsonObject, PageSetup, is_local_request, require_local_page

log = logging.getLogger("synface")
_EXAMPLE_PORT = 9000  # in the message about a wrong address


class AppControls(PageSetup):
    """The state that the page's server shares with the app's main loop, `run_app`.

    The server's thread changes the configuration and sets `restart`. The main loop writes the
    attributes from `compile_progress` on, for the page to show.

    Args:
        store: Where the configuration is loaded from and saved to.
        notes: The log handler whose warnings the page shows.

    Attributes:
        state_file: What the app remembers besides its configuration.
        avatars: The library, and the avatar that is selected.
        outputs: The OSC and the avatar programs.
        levels: The speaker's saved level on each microphone.
        is_muted: Whether the mouth rests whatever is said. A new start is never mute.
        is_talking: With push-to-talk, whether Talk is held.
        restart: Set when the main loop is to end its session and open the microphone afresh.
        is_quitting: Whether it is to return instead.
        compile_progress: From 0 to 1, and None once the first session has started.
        microphones: The names of the input devices.
        microphone_problem: What is wrong with the one in use, or "".
        is_ignoring: Whether the gate is holding back a sound that would otherwise move the mouth.

    Raises:
        SynfaceError: The configuration cannot be used.
    """

    extra_keys = ("alive", "device", "threshold_db", "latency_ms")

    def __init__(self, store: Store, notes: RecentWarnings) -> None:
        super().__init__(store.load())
        store.clear_unfinished(self.config)
        self._store = store
        self._notes = notes
        self._vmc_avatar = VmcAvatar()
        self._port_notice = ""
        self.state_file = StateFile(store.state_path)
        library = Library(store, self.state_file, self.config)
        self.avatars = Avatars(library, self, self._show)
        self.outputs = Outputs(self._vmc_avatar)
        self.levels = Levels(store.levels_path)
        self.is_muted = False
        self.is_talking = False
        self.restart = threading.Event()
        self.is_quitting = False
        self.compile_progress: float | None = 0.0
        self.microphones: list[str] = []
        self.microphone_problem = ""
        self.is_ignoring = False
        self.expression = self.config.expression or NEUTRAL
        self.set_look(self.avatars.selected.look)

    @property
    def is_alive(self) -> bool:
        """Whether the face blinks and moves its head. By default, it does if it can blink."""
        return self.look.can_blink if self.config.alive is None else self.config.alive

    @property
    def expressions(self) -> list[str]:
        """The names of the expressions that can be chosen, without `NEUTRAL`."""
        animator = self.display.animator if self.display else None
        return offered_expressions(self.look, self.config, animator)

    @property
    def usual_port(self) -> int:
        """The port that the page had last time, and so the one that OBS knows."""
        return self.state_file.state.port or DEFAULT_PORT

    def remember_port(self, port: int) -> None:
        """If the page did not get its usual port, say so, and take this one from now on."""
        if port != self.usual_port:
            self._port_notice = (
                f"another program has port {self.usual_port}, so synface uses {port} from now on; "
                "give OBS this new address"
            )
            log.warning("%s", self._port_notice, extra=STATUS)
            self.state_file.state.port = port
            self.state_file.save()

    def describe(self, is_local: bool) -> JsonObject:
        """Return the page's setup, with the app's state as `app` for a browser on this machine."""
        setup = super().describe(is_local) | {"isViewSaved": True}
        return setup | {"app": self._describe_app() if is_local else None}

    def routes(self) -> list[web.RouteDef]:
        """Return the page's usual routes and the app's."""
        return [
            *super().routes(),
            *LibraryRoutes(self.avatars, self._store).routes(),
            web.post(f"/programs/{{key:{'|'.join(PROGRAMS)}}}", self._change_program),
            web.post("/microphones", self._rescan_microphones),
            web.post("/quit", self._quit),
        ]

    def set_config(self, config: Config) -> None:
        """Save a configuration and then use it, restarting the session if that is needed.

        Raises:
            SynfaceError: Its latency does not suit its decoder, or the file cannot be saved.
                Nothing changes then, so the page and the file never differ.
        """
        before = self.config
        if config.latency_ms != before.latency_ms:
            require_live(make_setup(load_packed(config.model), config))
        try:
            self._store.save(before, config)
        except OSError as error:
            raise SynfaceError(f"cannot save {self._store.path}: {reason(error)}") from None
        self.avatars.library.remember(config)
        super().set_config(config)
        if any(getattr(before, k) != getattr(config, k) for k in ("alive", "device", "latency_ms")):
            self.restart.set()

    def set_look(self, look: Look) -> None:
        """Show another face. It keeps the expression if it has one of that name."""
        was_alive = self.is_alive
        super().set_look(look)
        self._vmc_avatar.set_model(look.avatar)
        try:
            self.set_expression(choose_expression(self.expression, self.expressions))
        except SynfaceError:
            self.set_expression(NEUTRAL)
        if self.is_alive != was_alive:
            self.restart.set()

    def set_expression(self, name: str) -> None:
        """Blend into one of `expressions` or into `NEUTRAL`, on the page and over VMC."""
        self.expression = name
        self._vmc_avatar.set_expression(name)

    def apply_settings(self) -> None:
        """Give the running session the sliders' values, the gate's threshold, and the mute."""
        super().apply_settings()
        if self.display:
            gate = self.display.pipeline.setup.gate
            gate.threshold_db = make_gate(self.config).threshold_db
            is_waiting_for_talk = self.state_file.state.push_to_talk and not self.is_talking
            gate.is_muted = self.is_muted or is_waiting_for_talk

    def _show(self, config: Config, look: Look) -> None:
        self.set_config(config)
        self.set_look(look)
        self.announce_change()

    def _looks_on_offer(self, request: web.Request) -> list[Look]:
        on_trial = [self.avatars.candidate.look] if is_local_request(request) else []
        return [self.look, *on_trial]

    def _describe_app(self) -> JsonObject:
        config = self.config
        library = self.avatars.library
        selected = library.selected(config)
        return {
            "compiled": self.compile_progress,
            "file": str(self._store.path),
            "portNotice": self._port_notice,
            "microphones": self.microphones,
            "microphoneProblem": self.microphone_problem,
            "device": config.device,
            "threshold": config.threshold_db,
            "delay": self._delay_ms(),
            "isMuted": self.is_muted,
            "isPushToTalk": self.state_file.state.push_to_talk,
            "isTalking": self.is_talking,
            "isIgnoring": self.is_ignoring,
            "alive": self.is_alive,
            "library": [library.describe(entry) for entry in library.entries],
            "selected": selected.id if selected else None,
            "avatarProblem": self.look.problem,
            "expressions": self.expressions,
            "programs": {key: self._describe_program(key) for key in PROGRAMS},
            "oscAdvice": self.outputs.describe("osc")["advice"],
            "notes": self._notes.recent(),
        }

    def _delay_ms(self) -> float | None:
        """Return the latency that is chosen, which the session may not have taken up yet."""
        if isinstance(self.config.latency_ms, int | float):
            return self.config.latency_ms
        return self.display.pipeline.latency_ms if self.display else None

    def _describe_program(self, key: str) -> JsonObject:
        setting = getattr(self.config, key)  # an address, or whether it is on
        address = setting if isinstance(setting, str) else ""
        if not setting:
            address = self.state_file.state.addresses.get(key, "")
        return {"isOn": bool(setting), "address": address} | self.outputs.describe(key)

    async def _change_program(self, request: web.Request) -> web.Response:
        """Take a program's `isOn` and its `address` as JSON. An empty address is its usual one."""
        require_local_page(request)
        key = request.match_info["key"]
        try:
            fields = await request.json()
            is_on = schema.convert(bool, fields["isOn"], "isOn")
            address = schema.convert(str, fields["address"], "address").strip()
            if address and is_on:
                parse_address(address, _EXAMPLE_PORT)
            change: JsonObject = {key: is_on and (address or True)}
            self.set_config(replace(self.config, **change))
        except (SynfaceError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        addresses = self.state_file.state.addresses
        addresses.pop(key, None)
        if address and not is_on:
            addresses[key] = address
        self.state_file.save()
        return await self.send_setup(request)

    async def _rescan_microphones(self, request: web.Request) -> web.Response:
        """Restart the session, which lists the devices again."""
        require_local_page(request)
        self.restart.set()
        return await self.send_setup(request)

    async def _quit(self, request: web.Request) -> web.Response:
        require_local_page(request)
        self.is_quitting = True
        self.restart.set()
        return await self.send_setup(request)
