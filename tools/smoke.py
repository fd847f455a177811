"""An installed synface, tried on what differs between systems. It needs nothing else installed.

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
from typing import Any

import soundfile

from synface._support.bundled import DEMO

SYNFACE = [sys.executable, "-m", "synface"]
MEMO = Path(__file__).parents[1] / "tests/fixtures/memo.m4a"
_CTRL_C_LATER = """
import signal, sys, threading
from synface.cli.main import main
threading.Timer(8, signal.raise_signal, [signal.SIGINT]).start()
sys.exit(main(["export", "-"]))
"""


def run(*arguments: object, **options: Any) -> str:
    options = options or {"stdin": subprocess.DEVNULL}
    done = subprocess.run(
        [*SYNFACE, *map(str, arguments)], capture_output=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode()


@contextmanager
def running(ready: str, *arguments: object) -> Iterator[tuple[str, int]]:
    """Yields the address that it says it listens on."""
    command = [*SYNFACE, *map(str, arguments)]
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            found = (
                re.search(ready + r".*?127.0.0.1:(\d+)", line) for line in process.stderr or ()
            )
            yield "127.0.0.1", int(next(filter(None, found))[1])
        finally:
            process.kill()


def files(folder: Path) -> None:
    (takes := folder / "takes [1] ñ").mkdir()
    soundfile.write(talk := takes / "talk.wav", *soundfile.read(DEMO))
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
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", _CTRL_C_LATER], **pipes) as process:
        assert process.wait(60) == 130


def servers(_: Path) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as avatar:
        avatar.bind(("127.0.0.1", 0))
        avatar.settimeout(60)
        osc, anywhere = ("--osc", avatar.getsockname()[1]), ("--listen", "127.0.0.1:0")
        with running("listening", "serve", "rtp", *anywhere, *osc) as address:
            for n in range(10):
                avatar.sendto(struct.pack(">BBHII", 0x80, 0, n, 160 * n, 1) + bytes(160), address)
            while b"/synface/weight/aa" not in avatar.recv(9000):
                pass
        for ready, *command in (
            ("listening", "serve", "audiosocket", *anywhere, *osc),
            ("listening", "serve", "twilio", *anywhere, *osc),
            ("listening", "serve", "websocket", *anywhere),
            ("preview", "demo", "--loop", "--preview-port", 0, *osc),
        ):
            with running(str(ready), *command) as address:
                _reset_and_return(address)


def _reset_and_return(address: tuple[str, int]) -> None:
    at_once = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)
    for _ in range(20):
        with socket.create_connection(address) as rude:
            rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
    with socket.create_connection(address, 30) as polite:
        polite.sendall(b"\0\0\0\r\n\r\n")  # a hang-up in AudioSocket, and a bad request in HTTP
        assert polite.recv(3) in (b"\0\0\0", b"HTT")


if __name__ == "__main__":
    for check in (files, ctrl_c_on_a_stalled_pipe, servers):
        with tempfile.TemporaryDirectory() as scratch:
            check(Path(scratch))
        print(f"{sys.platform}: {check.__name__} passed", flush=True)
