"""The app's part of the page: what it shows there, and the changes that it takes and saves."""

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
from synface.animation.avatars.glb import LARGEST, TOO_LARGE
from synface.errors import SynfaceError
from synface.live.sinks.programs import PROGRAMS, Program
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import make_gate
from synface.web.app.levels import Levels
from synface.web.app.store import Store, safe_name
from synface.web.look import load_look
from synface.web.setup import Facts, PageSetup, require_own_page

_MOST_FILES, _MOST_NOTES, _NOTE_LASTS = 64, 4, 20.0
_WITHOUT_RESTART = ("lips", "face", "view", "threshold_db")  # keys that a running session takes up


class Notes(logging.Handler):
    """Recent warnings, since nobody reads the terminal."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._notes: deque[tuple[float, str]] = deque(maxlen=_MOST_NOTES)

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append((time.monotonic(), record.getMessage().removeprefix("warning: ")))

    def recent(self) -> list[str]:
        since = time.monotonic() - _NOTE_LASTS
        return list(dict.fromkeys(text for at, text in list(self._notes) if at > since))


class AppControls(PageSetup):
    keys = ("alive", "device", "threshold_db", *PROGRAMS)

    def __init__(self, store: Store) -> None:
        super().__init__(store.load())
        self.restart = threading.Event()  # the lips' thread is to open everything afresh
        self.is_quitting, self.notes = False, Notes()
        self.levels = Levels(store.levels_path)
        self._is_muted = False  # which is not saved, so that a new start is never mute by surprise
        # These are that thread's to write.
        self.compiled: float | None = 0.0  # the share so far, until it has started
        self.microphones: list[str] = []
        self.is_ignoring = False  # a voice or a sound that would otherwise move the mouth
        self.problems: dict[str, str] = {}  # of the microphone, the avatar and the programs
        self.programs: dict[str, Program] = {}
        self._store = store

    def describe(self, is_local: bool) -> Facts:
        config, programs = self.config, self.programs
        app = {
            "compiled": self.compiled,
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
        return [
            *super().routes(),
            web.post("/avatar", self._take_avatar),
            web.delete("/avatar", self._drop_avatar),
            web.post("/microphones", self._look_again),
            web.post("/mute", self._mute),
            web.delete("/mute", self._mute),
            web.post("/quit", self._quit),
        ]

    def adopt(self, config: Config) -> None:
        """What cannot be saved is not taken, so the page and the file never differ."""
        before = self.config
        for key in PROGRAMS:
            if isinstance(address := getattr(config, key), str):
                parse_address(address, 9000)
        try:
            self._store.save(before, config)
        except OSError as error:
            raise SynfaceError(f"cannot save {self._store.path}: {reason(error)}") from None
        super().adopt(config)
        if replace(config, **{key: getattr(before, key) for key in _WITHOUT_RESTART}) != before:
            self.restart.set()

    def apply(self) -> None:
        super().apply()
        if self.showing:
            gate = self.showing.pipeline.setup.gate
            gate.threshold_db = make_gate(self.config).threshold_db
            gate.is_muted = self._is_muted

    def _wear(self, avatar: str | None, mouths: str | None) -> None:
        before = self.config
        self.adopt(replace(before, avatar=avatar, mouths=mouths, view=None))
        self._store.keep(avatar or mouths)
        self._store.discard(before.avatar or before.mouths)

    async def _take_avatar(self, request: web.Request) -> web.Response:
        """A form with one model, or with the pictures of a mouth."""
        require_own_page(request)
        folder = None
        try:
            files = await _receive(request, folder := self._store.new_folder())
            others = [file for file in files if file.suffix.lower() != ".png"]
            is_model = len(files) == 1 and bool(others)
            avatar, mouths = (str(files[0]), None) if is_model else (None, str(folder))
            await asyncio.to_thread(load_look, replace(self.config, avatar=avatar, mouths=mouths))
            self._wear(avatar, mouths)
        except MemoryError:
            raise web.HTTPBadRequest(text="there is not enough memory for it") from None
        except (SynfaceError, OSError, ValueError, LookupError, AssertionError) as error:
            text = reason(error).replace(f"{folder}/", "").replace(f"{folder}\\", "")
            raise web.HTTPBadRequest(text=text.replace(str(folder), "what was dropped")) from None
        finally:
            if folder and str(folder) not in (self.config.avatar or self.config.mouths or ""):
                self._store.discard(folder)
        return await self.answer(request)

    async def _drop_avatar(self, request: web.Request) -> web.Response:
        require_own_page(request)
        try:
            self._wear(None, None)
        except SynfaceError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        return await self.answer(request)

    async def _look_again(self, request: web.Request) -> web.Response:
        require_own_page(request)
        self.restart.set()
        return await self.answer(request)

    async def _mute(self, request: web.Request) -> web.Response:
        """POST rests the mouth whatever is said, and DELETE ends that."""
        require_own_page(request)
        self._is_muted = request.method == "POST"
        self.apply()
        return await self.answer(request)

    async def _quit(self, request: web.Request) -> web.Response:
        require_own_page(request)
        self.is_quitting = True
        self.restart.set()
        return await self.answer(request)


def is_alive(config: Config) -> bool:
    return bool(config.avatar) if config.alive is None else config.alive


async def _receive(request: web.Request, folder: Path) -> list[Path]:
    files, size = list[Path](), 0
    if (request.content_length or 0) > LARGEST + 10**5:
        raise SynfaceError(TOO_LARGE)
    async for part in await request.multipart():
        if not isinstance(part, BodyPartReader) or len(files) == _MOST_FILES:
            raise SynfaceError(f"drop one model, or up to {_MOST_FILES} pictures")
        files.append(folder / safe_name(part.filename or ""))
        with files[-1].open("wb") as out:
            while block := await part.read_chunk(1 << 18):
                if (size := size + out.write(block)) > LARGEST:
                    raise SynfaceError(TOO_LARGE)
    return files
