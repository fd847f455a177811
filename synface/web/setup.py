"""What the page can set up: the sliders, and the user's own mouth pictures."""

from dataclasses import asdict

from aiohttp import web

from synface._support import schema
from synface._support.addresses import is_loopback
from synface.errors import SynfaceError
from synface.lips.animator import Animator, RigView
from synface.lips.frames import Frame
from synface.lips.mouth_pictures import MouthPictures
from synface.lips.settings import LipSettings

_SLIDERS = ("intensity", "smoothing", "min_hold_ms")


class PageSetup:
    def __init__(
        self, animator: Animator | None = None, mouths: MouthPictures | None = None
    ) -> None:
        self.takes_voice = False
        self._animator = animator
        self._view = RigView(mouths.rig, animator.setup) if animator and mouths else None
        # Read now, so that nothing else can be put in a picture's place.
        self._pictures = (
            {k: path.read_bytes() for k, path in mouths.files.items()} if mouths else {}
        )

    def mouth(self, frame: Frame) -> str | None:
        """The picture that shows a frame."""
        if self._view is None:
            return None
        weights = self._view.weights(frame)
        return max(weights, key=weights.__getitem__)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/setup", self._describe),
            web.post("/settings", self._change),
            web.get("/mouths/{name}.png", self._picture),
        ]

    async def _describe(self, request: web.Request) -> web.Response:
        animator, sliders, latency, rest = self._animator, None, None, None
        if animator:
            latency, rest = animator.setup.settings.latency_ms, self.mouth(animator.rest(0))
            if is_loopback(request.remote or ""):
                sliders = {key: getattr(animator.settings, key) for key in _SLIDERS}
        return web.json_response({
            "sliders": sliders,
            "mouths": list(self._pictures),
            "restingMouth": rest,
            "latency": latency,
            "takesVoice": self.takes_voice and latency is not None,
        })  # fmt: skip

    async def _change(self, request: web.Request) -> web.Response:
        animator = self._animator
        if not animator or "Origin" not in request.headers or not is_loopback(request.remote or ""):
            raise web.HTTPForbidden(text="only the page, on this machine, may move the sliders")
        try:
            moved = await request.json()
            if not isinstance(moved, dict) or moved.keys() - set(_SLIDERS):
                raise SynfaceError(f"send an object with some of {', '.join(_SLIDERS)}")
            animator.settings = schema.convert(LipSettings, asdict(animator.settings) | moved)
        except (SynfaceError, ValueError, LookupError, RecursionError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        return await self._describe(request)

    async def _picture(self, request: web.Request) -> web.Response:
        if (picture := self._pictures.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(body=picture, content_type="image/png")
