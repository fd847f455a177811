"""Real parts for the tests and benchmarks: a command, an OSC receiver, a virtual microphone."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from pythonosc.osc_packet import OscPacket

T = TypeVar("T")
SYNFACE = [sys.executable, "-m", "synface"]
_MARK = b"\0"  # a datagram that is no OSC


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 120) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def free_port(kind: int = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Process:
    """A program in the background, whose output is gathered in `text`."""

    def __init__(
        self, *command: object, env: Mapping[str, str] | None = None, **options: Any
    ) -> None:
        self.text = ""
        self.popen = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            env={**os.environ, **(env or {})}, **options,
        )  # fmt: skip
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)

    def expect(self, pattern: str, seconds: float = 120) -> re.Match[str]:
        def found() -> re.Match[str] | None:
            ended = not self._reader.is_alive()
            if not (match := re.search(pattern, self.text)) and ended:
                raise RuntimeError(f"it ended without saying {pattern!r}:\n{self.text}")
            return match

        return wait_for(found, repr(pattern), seconds)

    def stop(self, how: int = signal.SIGTERM) -> int:
        self.popen.send_signal(how)
        return self.wait()

    def wait(self) -> int:
        code = self.popen.wait(120)
        self._reader.join(5)
        return code

    def _read(self) -> None:
        assert self.popen.stdout
        with self.popen.stdout as lines:
            for line in lines:
                self.text += line.decode(errors="replace")


class Server(Process):
    """`synface serve` on a free loopback port."""

    def __init__(
        self, protocol: str, *options: object, env: Mapping[str, str] | None = None
    ) -> None:
        ports = "--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"
        super().__init__(*SYNFACE, "serve", protocol, *ports, *options, env=env)
        self.port = int(self.expect(r"listening for \w+ on [\d.]+:(\d+)")[1])
        self.address = "127.0.0.1", self.port
        self.metrics_url = self.expect(r"metrics at (\S+)")[1]

    def metrics(self) -> dict[str, float]:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            self.metrics_url
        ) as reply:
            rows = [line.rsplit(" ", 1) for line in reply.read().decode().splitlines()]
        return {
            name.removeprefix("synface_"): float(value) for name, value in rows if name[0] != "#"
        }


class Message(NamedTuple):
    arrival: float  # time.perf_counter()
    address: str
    values: list[Any]


class Receiver:
    """Gathers OSC. Only packets that contain `wanted` are kept."""

    def __init__(self, wanted: bytes = b"") -> None:
        self._socket, self._wanted = socket.socket(type=socket.SOCK_DGRAM), wanted
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        self._socket.bind(("127.0.0.1", 0))
        self.target = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self.packets: list[tuple[float, bytes]] = []
        self._parsed: list[list[Message]] = []
        self._marked = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join(5)
        self._socket.close()

    def messages(self, address: str | None = None) -> list[Message]:
        """All that were sent before this call: it waits for a mark that queues behind them."""
        if self._thread.is_alive():
            self._marked.clear()
            self._socket.sendto(_MARK, self._socket.getsockname())
            self._marked.wait(5)
        for arrival, data in self.packets[len(self._parsed) :]:
            parts = (timed.message for timed in OscPacket(data).messages)
            self._parsed.append([Message(arrival, part.address, part.params) for part in parts])
        return [m for packet in self._parsed for m in packet if address in (None, m.address)]

    def changes(self, address: str = "/synface/viseme") -> list[tuple[float, str]]:
        return [(round(m.values[1], 3), m.values[0]) for m in self.messages(address)]

    def _listen(self) -> None:
        while data := self._socket.recv(65536):
            if data == _MARK:
                self._marked.set()
            elif self._wanted in data:
                self.packets.append((time.perf_counter(), data))


class VirtualSound:
    """A private PulseAudio. What plays into `mic` is the microphone; `ear` is the speaker."""

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="pulse")
        home = self._folder.name
        self.env = {"XDG_RUNTIME_DIR": home, "HOME": home, "PULSE_SERVER": f"unix:{home}/socket"}
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    def start(self) -> None:
        path = Path(self._folder.name, "socket")
        path.unlink(missing_ok=True)
        sinks = [
            f"module-null-sink sink_name={name} rate=48000 norewinds=1" for name in ("ear", "mic")
        ]
        modules = [*sinks, f"module-native-protocol-unix socket={path} auth-anonymous=1"]
        options = "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"
        self._daemon = Process(
            "pulseaudio", *options, *(f"--load={m}" for m in modules), env=self.env
        )
        wait_for(path.exists, "PulseAudio")
        self.run("pactl", "set-default-source", "mic.monitor")
        self.run("pactl", "set-default-sink", "ear")

    def stop(self) -> None:
        self._daemon.stop(signal.SIGKILL)

    def run(self, *command: object) -> None:
        subprocess.run(
            list(map(str, command)), env={**os.environ, **self.env}, check=True, timeout=120
        )

    def speak(self, path: Path) -> Process:
        return Process("paplay", "--device=mic", "--latency-msec=200", path, env=self.env)
