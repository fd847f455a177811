"""Tells the page what to show, and takes the settings that it changes: the sliders and the view.

The page's "setup" is one JSON object, made by `PageSetup.describe`. /setup returns it, and the
WebSocket /status sends it again whenever it changes.
"""

import asyncio
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from aiohttp import web

from synface._support import schema
from synface._support.addresses import is_loopback
from synface.animation.avatars.expressions import NEUTRAL
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator, RigView
from synface.animation.lips.frames import Frame, face_of
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config, View, config_text
from synface.pipeline.pipeline import Pipeline
from synface.server.access import is_forwarded
from synface.web.look import Look

# The keys that have a slider, by their section of the configuration.
_SLIDERS = {"lips": ("intensity", "smoothing", "min_hold_ms"), "face": ("eyes", "head")}
_STATUS_POLL_SECONDS = 0.2
_MAX_STATUS_SOCKETS = 256
JsonObject = dict[str, Any]


class _Display(NamedTuple):
    """What the page is showing. It is replaced whole, since two threads read it."""

    pipeline: Pipeline
    animator: Animator
    look: Look
    rig_view: RigView | None  # gives a frame's weights in the look's rig; None for the drawn face


class PageSetup:
    """The state that the page displays, and the routes that read and change it.

    The routes run on the server's thread. The thread that recognises the audio calls `attach` and
    `frame_fields`.

    Attributes:
        config: The current configuration, with the page's changes.
        look: The face to show.
        expression: The name of its expression.
        takes_voice: Whether a visitor may send audio to /voice.
        calls: On a telephony server, returns a description of each call for the page to list.
        choose_heard_call: If that server plays its lead call aloud, makes another the lead.
        display: The running pipeline and animator, or None before the first `attach`.
        extra_keys: Top-level keys of the configuration that a subclass lets the page set too.
    """

    extra_keys: tuple[str, ...] = ()

    def __init__(self, config: Config | None = None, look: Look | None = None) -> None:
        self.config = config or Config()
        self.look = look or Look()
        self.expression = NEUTRAL
        self.takes_voice = False
        self.calls: Callable[[], list[JsonObject]] | None = None
        self.choose_heard_call: Callable[[str], None] | None = None
        self.display: _Display | None = None
        self._display_lock = threading.RLock()
        self._status_waiters: set[asyncio.Event] = set()  # one for each /status socket
        self._view_reset_version: str | None = None  # of the look whose view a page has reset

    def attach(self, pipeline: Pipeline, animator: Animator) -> None:
        """Show this animator's frames, and let the sliders control it and this pipeline."""
        with self._display_lock:
            rig_view = animator.view(self.look.rig) if self.look.rig else None
            self.display = _Display(pipeline, animator, self.look, rig_view)
            self.apply_settings()

    def set_look(self, look: Look) -> None:
        """Show another face, with no break in the running session."""
        with self._display_lock:
            self.look = look
            if self.display:
                self.attach(self.display.pipeline, self.display.animator)

    def frame_fields(self, frame: Frame) -> JsonObject:
        """Return what the page needs to draw a frame, besides its pose.

        Returns:
            `mouth`, the name of the picture to show or None; for a living face, its channels as
            `face`; and for a 3D avatar, its `weights`.
        """
        fields: JsonObject = {"mouth": None}
        display = self.display
        if not display:
            return fields
        rig_view = display.rig_view
        if rig_view and display.look.pictures:
            fields["mouth"] = _choose_picture(rig_view, frame)
        if display.animator.face:
            fields["face"] = _rounded(dict(zip(pose.FACE, face_of(frame), strict=True)))
        if rig_view and display.look.avatar:
            fields["weights"] = _rounded(rig_view.weights(frame))
        return fields

    def routes(self) -> list[web.RouteDef]:
        """Return the routes of the setup, the settings, and the look's files."""
        return [
            web.get("/setup", self.send_setup),
            web.get("/status", self._stream_setup),
            web.post("/settings", self._change_settings),
            web.post("/calls/{id}/hear", self._hear_call),
            web.get(r"/pictures/{number:\d{1,4}}", self._send_picture),
            web.get("/avatar", self._send_avatar),
        ]

    def describe(self, is_local: bool) -> JsonObject:
        """Return the page's setup. Only a browser on this machine is given the settings."""
        display = self.display
        config = self.config
        latency_ms = display.pipeline.latency_ms if display else None
        is_alive = bool(display and display.animator.face)
        look = self.look
        return {
            "look": look.description,
            "expression": self.expression,
            "sliders": _slider_values(config, is_alive) if display and is_local else None,
            "yaml": config_text(config) if is_local else None,
            "view": asdict(config.view) if config.view else None,
            # Without a view, this says whether it was reset, or only forgotten at a restart.
            "isViewReset": self._view_reset_version == look.version,
            "latency": latency_ms,
            "takesVoice": self.takes_voice and latency_ms is not None,
            "calls": self.calls() if self.calls else None,
            "isLeadHeard": is_local and self.choose_heard_call is not None,
        }

    def set_config(self, config: Config) -> None:
        """Replace the configuration, and apply it to the running session."""
        self.config = config
        self.apply_settings()

    def apply_settings(self) -> None:
        """Give the running session those settings that it can take up without a restart."""
        if self.display:
            self.display.animator.settings = self.config.lips
            self.display.pipeline.faces.settings = self.config.face

    async def send_setup(self, request: web.Request) -> web.Response:
        """Answer a request with the page's setup."""
        return web.json_response(self.describe(is_local_request(request)))

    def announce_change(self) -> None:
        """Send the setup to every page now, not at the next poll. Only for the server's thread."""
        for waiter in self._status_waiters:
            waiter.set()

    def _looks_on_offer(self, request: web.Request) -> list[Look]:
        """Return the looks whose files a request may fetch, the one that is showing first."""
        return [self.look]

    def _requested_look(self, request: web.Request) -> Look:
        for look in self._looks_on_offer(request):
            if request.query.get("version", look.version) == look.version:
                return look
        raise web.HTTPNotFound(text="the avatar has changed meanwhile")

    def _config_with(self, settings: object) -> Config:
        """Return the configuration with a page's changes. Raises SynfaceError if one is invalid."""
        slider_keys = [key for keys in _SLIDERS.values() for key in keys]
        allowed = [*slider_keys, "view", *self.extra_keys]
        if not isinstance(settings, dict) or settings.keys() - set(allowed):
            raise SynfaceError(f"send an object with some of {', '.join(allowed)}")
        changes = {key: settings[key] for key in self.extra_keys if key in settings}
        for section, keys in _SLIDERS.items():
            moved = {key: settings[key] for key in keys if key in settings}
            changes[section] = asdict(getattr(self.config, section)) | moved
        checked = schema.convert(Config, changes)
        config = replace(self.config, **{key: getattr(checked, key) for key in changes})
        if "view" in settings:
            config = replace(config, view=schema.convert(View | None, settings["view"], "view"))
        return config

    async def _stream_setup(self, request: web.Request) -> web.WebSocketResponse:
        """Send the setup over a WebSocket, at once and then each time that it changes."""
        if len(self._status_waiters) >= _MAX_STATUS_SOCKETS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MAX_STATUS_SOCKETS} pages can watch")
        websocket = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20)
        await websocket.prepare(request)
        changed = asyncio.Event()
        self._status_waiters.add(changed)
        closed = asyncio.create_task(_wait_until_closed(websocket))
        last_sent = ""
        try:
            with suppress(ConnectionError):
                while not closed.done():
                    changed.clear()
                    text = json.dumps(self.describe(is_local_request(request)))
                    if text != last_sent:
                        last_sent = text
                        await websocket.send_str(text)
                    with suppress(TimeoutError):
                        await asyncio.wait_for(changed.wait(), _STATUS_POLL_SECONDS)
        finally:
            self._status_waiters.remove(changed)
            closed.cancel()
        return websocket

    async def _change_settings(self, request: web.Request) -> web.Response:
        """Apply a JSON object of settings, and answer with the new setup."""
        require_local_page(request)
        try:
            settings = await request.json()
            self.set_config(self._config_with(settings))
        except (SynfaceError, ValueError, LookupError, RecursionError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if "view" in settings:
            self._view_reset_version = None if settings["view"] else self.look.version
        return await self.send_setup(request)

    async def _hear_call(self, request: web.Request) -> web.Response:
        require_local_page(request)
        if not self.choose_heard_call:
            raise web.HTTPNotFound
        self.choose_heard_call(request.match_info["id"])
        return web.Response(status=204)

    async def _send_picture(self, request: web.Request) -> web.Response:
        picture_set = self._requested_look(request).pictures
        number = int(request.match_info["number"])
        if not picture_set or number >= len(picture_set.pictures):
            raise web.HTTPNotFound
        picture = picture_set.pictures[number]
        return web.Response(body=picture.data, content_type=picture.content_type)

    async def _send_avatar(self, request: web.Request) -> web.Response:
        avatar = self._requested_look(request).avatar
        if not avatar:
            raise web.HTTPNotFound
        return web.Response(body=avatar.model.data, content_type="model/gltf-binary")


def require_local_page(request: web.Request) -> None:
    """Raise HTTPForbidden unless the request is from synface's own page, on this machine.

    It is enough that there is an Origin header, since `Access` has already refused other sites'.
    """
    if "Origin" not in request.headers or not is_local_request(request):
        raise web.HTTPForbidden(text="only the page, on this machine, may change the settings")


def is_local_request(request: web.Request) -> bool:
    """Return whether a request comes from this machine, and through no proxy."""
    return is_loopback(request.remote or "::") and not is_forwarded(request)


def _slider_values(config: Config, is_alive: bool) -> dict[str, float]:
    """Return each slider's value. Only a living face has sliders for its eyes and head."""
    values: dict[str, float] = {}
    for section, keys in _SLIDERS.items():
        if section == "lips" or is_alive:
            settings = getattr(config, section)
            values |= {key: getattr(settings, key) for key in keys}
    return values


def _choose_picture(rig_view: RigView, frame: Frame) -> str:
    """Return the name of the mouth picture that has the most weight in a frame."""
    weights = rig_view.weights(frame)
    return max(weights, key=weights.__getitem__)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: round(value, 3) for name, value in values.items()}


async def _wait_until_closed(websocket: web.WebSocketResponse) -> None:
    async for _ in websocket:
        pass
