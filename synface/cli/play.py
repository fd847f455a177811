"""`synface play`."""

import argparse
import math
import queue
import threading
import time
from collections.abc import Callable

from synface.arrays import Floats
from synface.cli.console import Console
from synface.cli.options import add_raw, make_recognizer, raw_form
from synface.cli.running import add_outputs, open_outputs
from synface.errors import SynfaceError
from synface.lips.stream import LipStream
from synface.sinks.outputs import Channel, Outputs, clock
from synface.sources.files import AudioFile

_BLOCK = 0.05  # seconds
_AHEAD = 0.5  # that recognition runs ahead of what is shown, which lets a page queue its sound
_START = 0.15
_STALLED = 0.3


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="an audio file, or - for standard input")
    parser.add_argument("--loop", action="store_true", help="repeat until Ctrl-C")
    add_raw(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> None:
    if args.loop and args.file == "-":
        raise SynfaceError("standard input cannot be repeated")
    audio = AudioFile(args.file, raw_form(args))
    recognizer = make_recognizer(args)
    with Console() as console, open_outputs(args, recognizer) as outputs:
        player = Player(outputs, audio.rate)
        console.status = player.status
        player.play(audio, lambda: AudioFile(args.file, raw_form(args)) if args.loop else None)


class Player:
    """Shows a recording's lips in real time. Its sound and its lips share one clock."""

    def __init__(self, outputs: Outputs, rate: int) -> None:
        self._channel, self._rate = Channel(outputs, [outputs.encoder()]), rate
        self._lips = LipStream(outputs.animator, rate)
        self._blocks: queue.Queue[Floats | Exception | None] = queue.Queue(4)
        self._read = self._ready = 0.0  # seconds of audio, and of frames

    def status(self) -> str:
        position = min(clock() - self._channel.pacer.offset, self._read)
        return f"{position if position > 0 else 0:6.1f} s  viseme {self._channel.viseme:3}"

    def play(self, audio: AudioFile, following: Callable[[], AudioFile | None]) -> None:
        """Play `audio`, and then whatever `following` returns until that is None."""
        threading.Thread(target=self._load, args=(audio, following), daemon=True).start()
        channel = self._channel
        try:
            channel.pin(clock() + _START)
            while self._recognise():
                channel.pump(clock())
            channel.take(self._lips.flush(), clock())
            while channel.next_due < math.inf:
                self._wait()
        finally:
            channel.rest()

    def _recognise(self) -> bool:
        channel = self._channel
        if self._ready + channel.pacer.offset > clock() + _AHEAD:
            self._wait()
            return True
        try:
            block = self._blocks.get(timeout=min(max(channel.next_due - clock(), 0), _BLOCK))
        except queue.Empty:
            if channel.viseme != "sil" and clock() > self._ready + channel.pacer.offset + _STALLED:
                channel.rest()
            return True
        if isinstance(block, Exception):
            raise block
        if block is not None:
            if clock() > self._ready + channel.pacer.offset + _BLOCK:  # a pipe kept us waiting
                channel.pin(clock() - self._ready + _BLOCK)
            self._read += len(block) / self._rate
            channel.hear(block, self._rate, self._read, clock())
            update = self._lips.push(block)
            self._ready = update.frames[-1].time if update.frames else self._ready
            channel.take(update, clock())
        return block is not None

    def _wait(self) -> None:
        time.sleep(min(max(self._channel.next_due - clock(), 0), _BLOCK))
        self._channel.pump(clock())

    def _load(self, audio: AudioFile | None, following: Callable[[], AudioFile | None]) -> None:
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
