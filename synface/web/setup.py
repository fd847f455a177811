"""What the page is told, and what it may change: the sliders and the view."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from aiohttp import web

from synface._support import schema
from synface._support.addresses import is_loopback
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator, RigView
from synface.animation.lips.frames import Frame, face_of
from synface.errors import SynfaceError
from synface.pipeline.configuration import Config, View, config_text
from synface.pipeline.pipeline import Pipeline
from synface.server.access import is_forwarded
from synface.web.look import Look

_SLIDERS = {"lips": ("intensity", "smoothing", "min_hold_ms"), "face": ("eyes", "head")}
_REVIEW = 0.2  # seconds between looks for news
_MOST_WATCHERS = 256
Facts = dict[str, Any]


class _Showing(NamedTuple):
    pipeline: Pipeline
    animator: Animator
    look: Look
    view: RigView | None
    resting_mouth: str | None


class PageSetup:
    """The page's thread reads and changes it, and the lips' thread calls `show` and `tell`."""

    keys: tuple[str, ...] = ()  # of the configuration, that the page may set beside those

    def __init__(self, config: Config | None = None) -> None:
        self.config, self.takes_voice = config or Config(), False
        self.calls: Callable[[], list[Facts]] | None = None
        self.showing: _Showing | None = None
        self._watchers = 0
        self._reset: str | None = None  # the version of the look whose view a page has reset

    def show(self, pipeline: Pipeline, animator: Animator, look: Look) -> None:
        view = animator.view(look.rig) if look.rig else None
        rest = _picture(view, animator.rest(0)) if view and look.pictures else None
        self.showing = _Showing(pipeline, animator, look, view, rest)
        self.apply()

    def tell(self, frame: Frame) -> Facts:
        """What the page needs of a frame, beside its pose."""
        if not (showing := self.showing):
            return {"mouth": None}
        view, look = showing.view, showing.look
        facts: Facts = {"mouth": _picture(view, frame) if view and look.pictures else None}
        if showing.animator.face:
            facts["face"] = _rounded(dict(zip(pose.FACE, face_of(frame), strict=True)))
        if view and look.avatar:
            facts["weights"] = _rounded(view.weights(frame))
        return facts

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/setup", self.answer),
            web.get("/status", self._keep_told),
            web.post("/settings", self._take_settings),
            web.get("/mouths/{name}.png", self._send_picture),
            web.get("/avatar", self._send_avatar),
        ]

    def describe(self, is_local: bool) -> Facts:
        showing, config = self.showing, self.config
        latency = showing.pipeline.latency_ms if showing else None
        is_alive = bool(showing and showing.animator.face)
        sliders = {
            key: getattr(getattr(config, part), key)
            for part in (_SLIDERS if is_alive else ["lips"])
            for key in _SLIDERS[part]
        }
        look = self._look()
        return look.describe() | {
            "sliders": sliders if showing and is_local else None,
            "yaml": config_text(config) if is_local else None,
            "view": config.view and asdict(config.view),
            "isViewReset": self._reset == look.version,  # and not just forgotten at a restart
            "restingMouth": showing and showing.resting_mouth,
            "latency": latency,
            "takesVoice": self.takes_voice and latency is not None,
            "calls": self.calls() if self.calls else None,
        }

    def adopt(self, config: Config) -> None:
        self.config = config
        self.apply()

    def _look(self) -> Look:
        return self.showing.look if self.showing else Look()

    def apply(self) -> None:
        """Give the running session those settings that it can take up without a restart."""
        if self.showing:
            self.showing.animator.settings = self.config.lips
            self.showing.pipeline.faces.settings = self.config.face

    def _changed(self, moved: object) -> Config:
        keys = [*(key for part in _SLIDERS.values() for key in part), "view", *self.keys]
        if not isinstance(moved, dict) or moved.keys() - set(keys):
            raise SynfaceError(f"send an object with some of {', '.join(keys)}")
        changes = {key: moved[key] for key in self.keys if key in moved}
        for part, sliders in _SLIDERS.items():
            own = {key: moved[key] for key in sliders if key in moved}
            changes[part] = asdict(getattr(self.config, part)) | own
        checked = schema.convert(Config, changes)
        config = replace(self.config, **{key: getattr(checked, key) for key in changes})
        if "view" in moved:
            config = replace(config, view=schema.convert(View | None, moved["view"], "view"))
        return config

    async def answer(self, request: web.Request) -> web.Response:
        return web.json_response(self.describe(_is_local(request)))

    async def _keep_told(self, request: web.Request) -> web.WebSocketResponse:
        """A WebSocket that gives what `/setup` does, each time that it changes."""
        if self._watchers >= _MOST_WATCHERS:
            raise web.HTTPServiceUnavailable(text=f"at most {_MOST_WATCHERS} pages can watch")
        page, told = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=20), ""
        await page.prepare(request)
        self._watchers += 1
        closing = asyncio.create_task(_until_closed(page))
        try:
            with suppress(ConnectionError):
                while not closing.done():
                    if (news := json.dumps(self.describe(_is_local(request)))) != told:
                        await page.send_str(told := news)
                    await asyncio.wait([closing], timeout=_REVIEW)
        finally:
            self._watchers -= 1
            closing.cancel()
        return page

    async def _take_settings(self, request: web.Request) -> web.Response:
        require_own_page(request)
        try:
            moved = await request.json()
            self.adopt(self._changed(moved))
        except (SynfaceError, ValueError, LookupError, RecursionError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if "view" in moved:
            self._reset = None if moved["view"] else self._look().version
        return await self.answer(request)

    async def _send_picture(self, request: web.Request) -> web.Response:
        if (picture := self._look().pictures.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(body=picture, content_type="image/png")

    async def _send_avatar(self, request: web.Request) -> web.Response:
        if not (avatar := self._look().avatar):
            raise web.HTTPNotFound
        return web.Response(body=avatar.model.data, content_type="model/gltf-binary")


def require_own_page(request: web.Request) -> None:
    """The server's one rule has refused other sites' pages already."""
    if "Origin" not in request.headers or not _is_local(request):
        raise web.HTTPForbidden(text="only the page, on this machine, may change the settings")


def _is_local(request: web.Request) -> bool:
    return is_loopback(request.remote or "::") and not is_forwarded(request)


def _picture(view: RigView, frame: Frame) -> str:
    weights = view.weights(frame)
    return max(weights, key=weights.__getitem__)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: round(value, 3) for name, value in values.items()}


async def _until_closed(page: web.WebSocketResponse) -> None:
    async for _ in page:
        pass
