"""The app's part of the page's server: it reports the app's state, and saves the user's changes."""

import asyncio
import logging
import threading
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

from aiohttp import BodyPartReader, web

from synface._support.addresses import parse_address
from synface._support.text import reason
from synface.animation.avatars.glb import MAX_MODEL_BYTES, TOO_LARGE
from synface.errors import SynfaceError
from synface.live.sinks.programs import PROGRAMS, Program
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import make_gate
from synface.web.app.levels import Levels
from synface.web.app.store import Store, safe_name
from synface.web.look import load_look
from synface.web.setup import JsonObject, PageSetup, require_local_page

_MAX_UPLOADED_FILES = 64
_FORM_OVERHEAD_BYTES = 100_000  # allowed for an upload's multipart headers
_UPLOAD_CHUNK_BYTES = 1 << 18
_MAX_WARNINGS = 4
_WARNING_LIFETIME_SECONDS = 20.0
_KEYS_WITHOUT_RESTART = ("lips", "face", "view", "threshold_db")  # a running session takes these up


class RecentWarnings(logging.Handler):
    """Keeps the last few logged warnings for the page, since nobody reads the app's terminal."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._warnings: deque[tuple[float, str]] = deque(maxlen=_MAX_WARNINGS)  # time, text

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a record's message, with the time."""
        self._warnings.append((time.monotonic(), record.getMessage().removeprefix("warning: ")))

    def recent(self) -> list[str]:
        """Return the messages that have not expired, oldest first and without repeats."""
        since = time.monotonic() - _WARNING_LIFETIME_SECONDS
        warnings = list(self._warnings)  # a copy, since another thread may be logging
        return list(dict.fromkeys(text for logged_at, text in warnings if logged_at > since))


class AppControls(PageSetup):
    """The state that the page's server shares with the app's main loop, `run_app`.

    The server's thread changes the configuration and sets `restart`. The main loop writes the
    attributes from `compile_progress` on, for the page to show.

    Args:
        store: Where the configuration is loaded from and saved to.

    Attributes:
        restart: Set when the main loop is to end its session and open everything afresh.
        is_quitting: Whether it is to return instead.
        notes: The log handler whose warnings the page shows.
        levels: The speaker's saved level on each microphone.
        compile_progress: From 0 to 1, and None once the first session has started.
        microphones: The names of the input devices.
        is_ignoring: Whether the gate is holding back a sound that would otherwise move the mouth.
        problems: Error messages, under the keys "microphone", "avatar" and "programs".
        programs: The avatar programs that are being driven, by their keys in the configuration.
    """

    extra_keys = ("alive", "device", "threshold_db", *PROGRAMS)

    def __init__(self, store: Store) -> None:
        super().__init__(store.load())
        self.restart = threading.Event()
        self.is_quitting = False
        self.notes = RecentWarnings()
        self.levels = Levels(store.levels_path)
        self.compile_progress: float | None = 0.0
        self.microphones: list[str] = []
        self.is_ignoring = False
        self.problems: dict[str, str] = {}
        self.programs: dict[str, Program] = {}
        self._store = store
        self._is_muted = False  # not saved, so that a new start is never mute by surprise

    def describe(self, is_local: bool) -> JsonObject:
        """Return the page's setup, with the app's state as `app` for a browser on this machine."""
        config = self.config
        programs = self.programs
        app = {
            "compiled": self.compile_progress,
            "file": str(self._store.path),
            "microphones": self.microphones,
            "device": config.device,
            "threshold": config.threshold_db,
            "isMuted": self._is_muted,
            "isIgnoring": self.is_ignoring,
            "alive": is_alive(config),
            "programs": {key: getattr(config, key) or False for key in PROGRAMS},
            "connected": {key: program.is_connected for key, program in programs.items()},
            "advice": {key: getattr(program, "advice", "") for key, program in programs.items()},
            "problems": dict(self.problems),
            "notes": self.notes.recent(),
        }
        return super().describe(is_local) | {"app": app if is_local else None}

    def routes(self) -> list[web.RouteDef]:
        """Return the page's usual routes and the app's, each of which answers with the setup."""
        return [
            *super().routes(),
            web.post("/avatar", self._upload_avatar),
            web.delete("/avatar", self._remove_avatar),
            web.post("/microphones", self._rescan_microphones),
            web.post("/mute", self._set_muted),
            web.delete("/mute", self._set_muted),
            web.post("/quit", self._quit),
        ]

    def set_config(self, config: Config) -> None:
        """Save a configuration and then use it, restarting the session if that is needed.

        Raises:
            SynfaceError: A program's address is invalid, or the file cannot be saved. Nothing
                changes then, so the page and the file never differ.
        """
        before = self.config
        for key in PROGRAMS:
            address = getattr(config, key)
            if isinstance(address, str):
                parse_address(address, 9000)  # only to validate it, so any default port will do
        try:
            self._store.save(before, config)
        except OSError as error:
            raise SynfaceError(f"cannot save {self._store.path}: {reason(error)}") from None
        super().set_config(config)
        if _needs_restart(before, config):
            self.restart.set()

    def apply_settings(self) -> None:
        """Give the running session the sliders' values, the gate's threshold, and the mute."""
        super().apply_settings()
        if self.display:
            gate = self.display.pipeline.setup.gate
            gate.threshold_db = make_gate(self.config).threshold_db
            gate.is_muted = self._is_muted

    def _select_look(self, avatar: str | None, mouths: str | None) -> None:
        """Switch to a model, a folder of pictures or neither, and delete the previous upload."""
        before = self.config
        self.set_config(replace(before, avatar=avatar, mouths=mouths, view=None))
        self._store.mark_complete(avatar or mouths)
        self._store.discard(before.avatar or before.mouths)

    async def _upload_avatar(self, request: web.Request) -> web.Response:
        """Take a multipart form with one 3D model or several mouth pictures, and select it."""
        require_local_page(request)
        folder = None
        try:
            folder = self._store.new_upload_folder()
            files = await _save_upload(request, folder)
            is_model = len(files) == 1 and files[0].suffix.lower() != ".png"
            avatar = str(files[0]) if is_model else None
            mouths = None if is_model else str(folder)
            # Load it once here, so that a bad file is refused before anything changes.
            await asyncio.to_thread(load_look, replace(self.config, avatar=avatar, mouths=mouths))
            self._select_look(avatar, mouths)
        except MemoryError:
            raise web.HTTPBadRequest(text="there is not enough memory for it") from None
        except (SynfaceError, OSError, ValueError, LookupError, AssertionError) as error:
            raise web.HTTPBadRequest(text=_without_folder(reason(error), folder)) from None
        finally:
            selected = self.config.avatar or self.config.mouths or ""
            if folder and str(folder) not in selected:
                self._store.discard(folder)
        return await self.send_setup(request)

    async def _remove_avatar(self, request: web.Request) -> web.Response:
        """Go back to the drawn face."""
        require_local_page(request)
        try:
            self._select_look(None, None)
        except SynfaceError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        return await self.send_setup(request)

    async def _rescan_microphones(self, request: web.Request) -> web.Response:
        """Restart the session, which lists the devices again."""
        require_local_page(request)
        self.restart.set()
        return await self.send_setup(request)

    async def _set_muted(self, request: web.Request) -> web.Response:
        """Mute on POST, so that the mouth rests whatever is said, and unmute on DELETE."""
        require_local_page(request)
        self._is_muted = request.method == "POST"
        self.apply_settings()
        return await self.send_setup(request)

    async def _quit(self, request: web.Request) -> web.Response:
        require_local_page(request)
        self.is_quitting = True
        self.restart.set()
        return await self.send_setup(request)


def is_alive(config: Config) -> bool:
    """Return whether the face blinks and moves its head. By default, only a 3D avatar does."""
    return bool(config.avatar) if config.alive is None else config.alive


def _needs_restart(before: Config, after: Config) -> bool:
    """Return whether anything has changed that a running session cannot take up."""
    old_values = {key: getattr(before, key) for key in _KEYS_WITHOUT_RESTART}
    return replace(after, **old_values) != before


def _without_folder(message: str, folder: Path | None) -> str:
    """Remove an upload's folder from an error message, since the user never chose that name."""
    message = message.replace(f"{folder}/", "").replace(f"{folder}\\", "")
    return message.replace(str(folder), "what was dropped")


async def _save_upload(request: web.Request, folder: Path) -> list[Path]:
    """Write a multipart form's files into a folder, and return their paths.

    Raises SynfaceError if they are too many, or too large in all.
    """
    if (request.content_length or 0) > MAX_MODEL_BYTES + _FORM_OVERHEAD_BYTES:
        raise SynfaceError(TOO_LARGE)
    files: list[Path] = []
    total_bytes = 0
    async for part in await request.multipart():
        if not isinstance(part, BodyPartReader) or len(files) == _MAX_UPLOADED_FILES:
            raise SynfaceError(f"drop one model, or up to {_MAX_UPLOADED_FILES} pictures")
        path = folder / safe_name(part.filename or "")
        files.append(path)
        with path.open("wb") as out:
            while chunk := await part.read_chunk(_UPLOAD_CHUNK_BYTES):
                total_bytes += out.write(chunk)
                if total_bytes > MAX_MODEL_BYTES:
                    raise SynfaceError(TOO_LARGE)
    return files
