"""Test an installed synface on what differs between operating systems. It needs no test packages.

python tools/smoke.py
"""

import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import soundfile

from synface._support.bundled import DEMO

SYNFACE = [sys.executable, "-m", "synface"]
MEMO = Path(__file__).parents[1] / "tests/fixtures/memo.m4a"
_PIPES: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
_INTERRUPTED_STATUS = 130
# A program that exports from its standard input, and gets a Ctrl-C after a few seconds.
_EXPORT_UNTIL_CTRL_C = """
import signal, sys, threading
from synface.cli.main import main
threading.Timer(8, signal.raise_signal, [signal.SIGINT]).start()
sys.exit(main(["export", "-"]))
"""


def run(*arguments: object, stdin: IO[bytes] | int = subprocess.DEVNULL) -> str:
    """Run a synface command, check that it succeeds, and return its output."""
    command = [*SYNFACE, *map(str, arguments)]
    result = subprocess.run(command, stdin=stdin, capture_output=True, timeout=600)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout.decode()


@contextmanager
def running(ready_word: str, *arguments: object) -> Iterator[tuple[str, int]]:
    """Start a synface server, yield the address that it logs after `ready_word`, and kill it."""
    command = [*SYNFACE, *map(str, arguments)]
    with subprocess.Popen(command, text=True, **_PIPES) as process:
        try:
            yield "127.0.0.1", _read_port(process, ready_word)
        finally:
            process.kill()


def _read_port(process: subprocess.Popen[str], ready_word: str) -> int:
    for line in process.stderr or ():
        if match := re.search(ready_word + r".*?127.0.0.1:(\d+)", line):
            return int(match[1])
    raise RuntimeError(f"the server ended without saying {ready_word!r}")


def files(folder: Path) -> None:
    """Check exports from an awkward path, a pipe, a wildcard, and files with wrong extensions."""
    takes = folder / "takes [1] ñ"
    takes.mkdir()
    talk = takes / "talk.wav"
    soundfile.write(talk, *soundfile.read(DEMO))
    cues = run("export", talk, "-f", "tsv")
    assert len(cues.splitlines()) > 40
    with talk.open("rb") as piped:
        assert run("export", "-", "-f", "tsv", stdin=piped) == cues
    assert run("export", takes / "*.wav", "-f", "tsv") == cues
    assert run("export", shutil.copy(talk, folder / "talk.raw"), "-f", "tsv") == cues
    memo = run("export", shutil.copy(MEMO, folder / "memo.au")).splitlines()
    assert "PP" in [json.loads(line)["viseme"] for line in memo]
    assert run("export", talk, "-o", os.devnull) == ""


def ctrl_c_on_a_stalled_pipe(_: Path) -> None:
    """Check that Ctrl-C ends an export that is waiting for input."""
    with subprocess.Popen([sys.executable, "-c", _EXPORT_UNTIL_CTRL_C], **_PIPES) as process:
        assert process.wait(60) == _INTERRUPTED_STATUS


def servers(_: Path) -> None:
    """Check that RTP comes out as OSC, and that each TCP server survives reset connections."""
    with socket.socket(type=socket.SOCK_DGRAM) as avatar:
        avatar.bind(("127.0.0.1", 0))
        avatar.settimeout(60)
        osc = ("--osc", avatar.getsockname()[1])
        any_port = ("--listen", "127.0.0.1:0")
        with running("listening", "serve", "rtp", *any_port, *osc) as address:
            for number in range(10):
                header = struct.pack(">BBHII", 0x80, 0, number, 160 * number, 1)  # RTP, mu-law
                avatar.sendto(header + bytes(160), address)
            while b"/synface/weight/aa" not in avatar.recv(9000):
                pass
        for ready_word, *command in (
            ("listening", "serve", "audiosocket", *any_port, *osc),
            ("listening", "serve", "twilio", *any_port, *osc),
            ("listening", "serve", "websocket", *any_port),
            ("preview", "demo", "--loop", "--preview-port", 0, *osc),
        ):
            with running(str(ready_word), *command) as address:
                _check_survives_resets(address)


def _check_survives_resets(address: tuple[str, int]) -> None:
    no_linger = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)  # closing then sends a reset
    for _ in range(20):
        with socket.create_connection(address) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
    with socket.create_connection(address, 30) as connection:
        connection.sendall(b"\0\0\0\r\n\r\n")  # a hang-up in AudioSocket, and a bad HTTP request
        assert connection.recv(3) in (b"\0\0\0", b"HTT")


if __name__ == "__main__":
    for check in (files, ctrl_c_on_a_stalled_pipe, servers):
        with tempfile.TemporaryDirectory() as scratch:
            check(Path(scratch))
        print(f"{sys.platform}: {check.__name__} passed", flush=True)
