"""Feeds a session from a file or a pipe, at the pace at which it would play."""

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
from synface.live.run import Steps, max_wait_seconds
from synface.live.session import Session
from synface.pipeline.configuration import Channel

_BLOCK_SECONDS = 0.05
_QUEUED_BLOCKS = 4
_READ_AHEAD_SECONDS = 0.3  # of recognition before what is shown, so a page can queue the sound
_PIPE_JOIN_SECONDS = 0.2  # only its writer can end a read from a pipe, so the reader may be left

# From the reading thread: blocks of samples, and last either an exception, or None for the end.
_BlockQueue = queue.Queue[Floats | Exception | None]


class Recording:
    """A source for `synface.run` that plays an audio file in real time, without making a sound.

    Args:
        path: Any audio or video file that `synface play` takes, or "-" for standard input.
        loop: Whether to repeat it until `run` is stopped.
        channel: The one channel to listen to, counted from 1. By default, channels are mixed.
        track: The sound track, counted from 1. By default, the one that the file prefers.

    Raises:
        SynfaceError: An argument is wrong. A file that cannot be read is reported by `run`.
    """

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
        channel = schema.convert(Channel | None, channel, "channel")
        track = schema.convert(Channel | None, track, "track")
        self._path = path
        self._options = InputOptions(None, channel, track)
        self._loop = loop

    def stream(self, session: Session) -> Steps:
        """Open the file and feed the session. `synface.run` calls this."""
        return play(session, self._open(), self._repeat)

    def _open(self) -> AudioFile:
        return AudioFile(self._path, self._options)

    def _repeat(self) -> AudioFile | None:
        return self._open() if self._loop else None


def play(session: Session, audio: AudioFile, following: Callable[[], AudioFile | None]) -> Steps:
    """Feed files to a session in real time, until their last frame has been sent.

    Args:
        session: A paced session.
        audio: The first file. Each file is closed when it has been read.
        following: Returns the next file, which must have the same sample rate, or None to end.
            It is called on another thread.
    """
    blocks = _BlockQueue(_QUEUED_BLOCKS)
    stop = threading.Event()
    reader = threading.Thread(target=_read, args=(audio, following, blocks, stop), daemon=True)
    reader.start()
    encoding = Encoding("samples", audio.rate)
    session.pacer.restart(Timing.RECORDED)
    try:
        while True:
            if _is_far_enough_ahead(session):
                time.sleep(max_wait_seconds(session))
            else:
                with suppress(queue.Empty):
                    block = blocks.get(timeout=max_wait_seconds(session))
                    if block is None:
                        break
                    if isinstance(block, Exception):
                        raise block
                    session.feed(block, encoding)
            yield
        session.skip()
        while not session.is_drained:
            time.sleep(max_wait_seconds(session))
            yield
    finally:
        stop.set()
        while not blocks.empty():  # the reader may be waiting for room
            blocks.get()
        reader.join(_PIPE_JOIN_SECONDS if audio.is_pipe else None)


def _is_far_enough_ahead(session: Session) -> bool:
    pacer = session.pacer
    if pacer.offset is None:
        return False
    return session.clock() + _READ_AHEAD_SECONDS < pacer.schedule.newest_time + pacer.offset


def _read(
    audio: AudioFile | None,
    following: Callable[[], AudioFile | None],
    blocks: _BlockQueue,
    stop: threading.Event,
) -> None:
    """Read the files into `blocks`. This runs in a thread, since a read can take any time."""
    try:
        while audio is not None:
            size = round(_BLOCK_SECONDS * audio.rate)
            is_empty = True
            with audio:
                for block in audio.blocks():
                    for start in range(0, len(block), size):
                        if stop.is_set():
                            return
                        blocks.put(block[start : start + size])
                        is_empty = False
            audio = None if is_empty else following()  # repeating an empty file would spin
        blocks.put(None)
    except Exception as error:
        blocks.put(error)
