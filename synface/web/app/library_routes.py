"""The routes under /library, by which the app's own page uses `Avatars`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from aiohttp import web

from synface._support.text import reason
from synface.errors import SynfaceError
from synface.web.app.avatars import Avatars
from synface.web.app.state import Entry
from synface.web.app.store import Store
from synface.web.app.uploads import save_upload
from synface.web.setup import is_local_request, require_local_page

DRAWN = "drawn"  # stands for the drawn face, in place of an entry's id or name


class LibraryRoutes:
    """Serves `avatars`, whose uploads lie in `store`. Most routes answer with one's details."""

    def __init__(self, avatars: Avatars, store: Store) -> None:
        self._avatars = avatars
        self._library = avatars.library
        self._store = store

    def routes(self) -> list[web.RouteDef]:
        """Return the routes."""
        return [
            web.post("/library", self._add),
            web.get("/library/{id}", self._send_details),
            web.patch("/library/{id}", self._change),
            web.delete("/library/{id}", self._delete),
            web.post("/library/{id}/select", self._select),
            web.get("/library/{id}/picture", self._send_picture),
        ]

    @asynccontextmanager
    async def _handling(self, request: web.Request) -> AsyncIterator[None]:
        """Check who is asking, take the lock, and turn a failure into a message for the page."""
        if request.method != "GET":
            require_local_page(request)
        elif not is_local_request(request):
            raise web.HTTPForbidden(text="the library is shown only on this machine")
        try:
            async with self._avatars.lock:
                yield
        except (SynfaceError, OSError, ValueError, LookupError, AssertionError) as error:
            raise web.HTTPBadRequest(text=reason(error)) from None

    def _entry(self, request: web.Request) -> Entry:
        return self._library.find(request.match_info["id"])

    async def _details(self, entry: Entry) -> web.Response:
        settings = {"mouthShapes": entry.mouth_shapes, "bounce": entry.bounce}
        loaded = await self._avatars.load(entry)
        return web.json_response(self._library.describe(entry) | settings | loaded.describe())

    async def _add(self, request: web.Request) -> web.Response:
        """Take a multipart form with one model, or with pictures and their `name` or set `into`."""
        async with self._handling(request):
            into = self._library.find(request.query["into"]) if "into" in request.query else None
            upload = self._store.new_upload_folder()
            entry = None
            try:
                await save_upload(request, upload)
                entry = await self._avatars.add(upload, request.query.get("name", ""), into)
            finally:
                if not entry or not self._library.path_of(entry).is_relative_to(upload):
                    self._store.discard(upload)
            return await self._details(entry)

    async def _send_details(self, request: web.Request) -> web.Response:
        async with self._handling(request):
            return await self._details(self._entry(request))

    async def _change(self, request: web.Request) -> web.Response:
        async with self._handling(request):
            changes = await request.json()
            return await self._details(await self._avatars.change(self._entry(request), changes))

    async def _delete(self, request: web.Request) -> web.Response:
        async with self._handling(request):
            await self._avatars.delete(self._entry(request))
        return web.Response(status=204)

    async def _select(self, request: web.Request) -> web.Response:
        """Select an avatar, which the page has checked that it can show, or the drawn face."""
        async with self._handling(request):
            is_drawn = request.match_info["id"] == DRAWN
            entry = None if is_drawn else replace(self._entry(request), has_drawn=True)
            await self._avatars.select(entry)
        return web.Response(status=204)

    async def _send_picture(self, request: web.Request) -> web.Response:
        """Send the picture that the query names as `file`, whether or not it is used."""
        async with self._handling(request):
            folder = (await self._avatars.load(self._entry(request))).folder
        for file in folder.files if folder else ():
            if file.picture and file.role.file == request.query.get("file"):
                return web.Response(body=file.picture.data, content_type=file.picture.content_type)
        raise web.HTTPNotFound
