"""Recordings shown in real time."""

import math
import queue
import threading
import time
from collections.abc import Callable

from synface._support.arrays import Floats
from synface.api.pipeline import Pipeline
from synface.audio.files import AudioFile
from synface.lips.tracker import track_lips
from synface.runtime.console import Console
from synface.runtime.outlet import Outlet
from synface.runtime.outputs import OutputOptions, Outputs, open_outputs
from synface.runtime.pacing import clock

_BLOCK = 0.05  # seconds
_AHEAD = 0.3  # that recognition runs ahead of what is shown, which lets a page queue its sound
_START = 0.15
_STALLED = 0.3
Following = Callable[[], AudioFile | None]  # the recording to go on with, if any


def run_player(
    pipeline: Pipeline, audio: AudioFile, following: Following, options: OutputOptions
) -> None:
    with Console() as console, open_outputs(options, pipeline) as outputs:
        player = Player(outputs, audio.rate)
        console.status = player.status
        player.play(audio, following)


class Player:
    """Shows a recording's lips in real time. Its sound and its lips share one clock."""

    def __init__(self, outputs: Outputs, rate: int) -> None:
        self._outlet, self._rate = Outlet(outputs, [outputs.encoder()]), rate
        self._lips = track_lips(outputs.animator, rate)
        self._blocks: queue.Queue[Floats | Exception | None] = queue.Queue(4)
        self._read = self._ready = 0.0  # seconds of audio, and of frames

    def status(self) -> str:
        position = min(clock() - self._outlet.pacer.offset, self._read)
        return f"{position if position > 0 else 0:6.1f} s  viseme {self._outlet.viseme:3}"

    def play(
        self, audio: AudioFile, following: Following, is_cut: Callable[[], bool] = lambda: False
    ) -> None:
        """Play `audio`, and then whatever `following` returns until that is None, or `is_cut`."""
        threading.Thread(target=self._load, args=(audio, following), daemon=True).start()
        outlet = self._outlet
        try:
            outlet.pin(clock() + _START)
            while self._recognise():
                outlet.pump(clock())
                if is_cut():
                    return
            outlet.take(self._lips.flush(), clock())
            while outlet.next_due < math.inf:
                self._wait()
        finally:
            outlet.rest()

    def _recognise(self) -> bool:
        outlet = self._outlet
        if self._ready + outlet.pacer.offset > clock() + _AHEAD:
            self._wait()
            return True
        try:
            block = self._blocks.get(timeout=min(max(outlet.next_due - clock(), 0), _BLOCK))
        except queue.Empty:
            if outlet.viseme != "sil" and clock() > self._ready + outlet.pacer.offset + _STALLED:
                outlet.rest()
            return True
        if isinstance(block, Exception):
            raise block
        if block is not None:
            if clock() > self._ready + outlet.pacer.offset + _BLOCK:  # a pipe kept us waiting
                outlet.pin(clock() - self._ready + _BLOCK)
            self._read += len(block) / self._rate
            outlet.hear(block, self._rate, self._read, clock())
            update = self._lips.push(block)
            self._ready = update.frames[-1].time if update.frames else self._ready
            outlet.take(update, clock())
        return block is not None

    def _wait(self) -> None:
        time.sleep(min(max(self._outlet.next_due - clock(), 0), _BLOCK))
        self._outlet.pump(clock())

    def _load(self, audio: AudioFile | None, following: Following) -> None:
        """In a thread, as reading a pipe can take any time."""
        size = round(_BLOCK * self._rate)
        try:
            while audio is not None:
                empty = True
                with audio:
                    for block in audio:
                        for start in range(0, len(block), size):
                            self._blocks.put(block[start : start + size])
                            empty = False
                audio = None if empty else following()
            self._blocks.put(None)
        except Exception as error:
            self._blocks.put(error)
