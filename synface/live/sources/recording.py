"""A file or a pipe, shown in real time."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from synface._support import schema
from synface._support.arrays import Floats
from synface.audio.codecs import Encoding
from synface.audio.files import AudioFile, InputOptions
from synface.errors import SynfaceError
from synface.live.pacing import Timing
from synface.live.run import Steps, patience
from synface.live.session import Session
from synface.pipeline.configuration import Channel

_BLOCK = 0.05  # seconds
_AHEAD = 0.3  # that recognition runs ahead of what is shown, which lets a page queue its sound
_Blocks = queue.Queue[Floats | Exception | None]


class Recording:
    """An audio file, for `synface.run`. `channel` and `track` count from 1."""

    def __init__(
        self,
        path: str | Path,
        *,
        loop: bool = False,
        channel: int | None = None,
        track: int | None = None,
    ) -> None:
        if not isinstance(path, str | Path):
            raise SynfaceError(f"a Recording needs a path, not {type(path).__name__}")
        if loop and path == "-":
            raise SynfaceError("standard input cannot be repeated")
        options = InputOptions(
            None,
            schema.convert(Channel | None, channel, "channel"),
            schema.convert(Channel | None, track, "track"),
        )
        self._open, self._loop = lambda: AudioFile(path, options), loop

    def stream(self, session: Session) -> Steps:
        return play(session, self._open(), lambda: self._open() if self._loop else None)


def play(session: Session, audio: AudioFile, following: Callable[[], AudioFile | None]) -> Steps:
    """Play `audio`, and then whatever `following` returns until that is None."""
    blocks, is_over = _Blocks(4), threading.Event()
    loader = threading.Thread(target=_load, args=(audio, following, blocks, is_over), daemon=True)
    loader.start()
    pacer, encoding = session.pacer, Encoding("samples", audio.rate)
    pacer.restart(Timing.RECORDED)
    try:
        while True:
            if (
                pacer.offset is not None
                and session.clock() + _AHEAD < pacer.newest_time + pacer.offset
            ):
                time.sleep(patience(session))
            else:
                with suppress(queue.Empty):
                    if (block := blocks.get(timeout=patience(session))) is None:
                        break
                    if isinstance(block, Exception):
                        raise block
                    session.feed(block, encoding)
            yield
        session.skip()
        while not session.is_drained:
            time.sleep(patience(session))
            yield
    finally:
        is_over.set()
        while not blocks.empty():
            blocks.get()
        loader.join(0.2 if audio.is_pipe else None)  # only its writer can end the wait for a pipe


def _load(
    audio: AudioFile | None,
    following: Callable[[], AudioFile | None],
    blocks: _Blocks,
    is_over: threading.Event,
) -> None:
    """In a thread, as reading can take any time."""
    try:
        while audio is not None:
            size, is_empty = round(_BLOCK * audio.rate), True
            with audio:
                for block in audio.blocks():
                    for start in range(0, len(block), size):
                        if is_over.is_set():
                            return
                        blocks.put(block[start : start + size])
                        is_empty = False
            audio = None if is_empty else following()
        blocks.put(None)
    except Exception as error:
        blocks.put(error)
