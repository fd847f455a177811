import http.client
import io
import logging
import re
import shutil
import socket
import subprocess
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from synface._support.bundled import DEMO_SCRIPT
from synface.cli.main import main
from tests.harness.processes import SYNFACE, Process, free_port, wait_for

DEMO_TEXT = DEMO_SCRIPT.read_text().strip()
DEMO_WORDS = re.findall(r"\w+", DEMO_TEXT)
FIXTURES = Path(__file__).parent / "fixtures"
EXAMPLES = Path(__file__).parents[1] / "examples"


def hear(recognizer, samples, rate=16_000):
    stream = recognizer.stream(rate)
    return stream.push(samples) + stream.flush()


def changes(events):
    return [(round(event.time, 3), event.viseme) for event in events]


def track(timed, frames):
    """The viseme of each 10 ms frame, from (seconds, viseme) changes."""
    labels = np.full(frames, "sil", "U3")
    for seconds, viseme in timed:
        labels[max(round(seconds * 100), 0) :] = viseme
    return labels


def agreement(reference, other, shift=0.0):
    """The share of the reference's speech on which two lists of changes show the same viseme."""
    frames = round(reference[-1][0] * 100)
    first, second = track(reference, frames), track([(t - shift, v) for t, v in other], frames)
    return (first == second)[first != "sil"].mean()


def run(*arguments, **options):
    command = [*SYNFACE, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, timeout=600, **options)
    result.stdout, result.stderr = result.stdout.decode(), result.stderr.decode()
    assert "Traceback" not in result.stderr
    return result


def run_here(*arguments):
    """Like `run`, but in this process, which saves importing PyTorch for every command."""
    out, err = io.StringIO(), io.StringIO()
    handler = logging.StreamHandler(err)
    logging.getLogger("synface").addHandler(handler)
    try:
        with redirect_stdout(out), redirect_stderr(err):
            code = main(list(map(str, arguments)))
    finally:
        logging.getLogger("synface").removeHandler(handler)
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def status(url, path, method="GET", body=None, **headers):
    with closing(http.client.HTTPConnection(url[7:-1])) as connection:
        connection.request(method, path, body, headers)
        return connection.getresponse().status


def ffmpeg(*arguments):
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=120).stdout


class OscDump(Process):
    """liblo's receiver, which shares no code with the sender."""

    def __init__(self):
        self.port = free_port(socket.SOCK_DGRAM)
        self.target = f"127.0.0.1:{self.port}"
        super().__init__("oscdump", "-L", self.port)
        self.sync()

    def sync(self):
        """Wait until all that has been sent is printed."""
        seen = self.text.count("/sync")
        with socket.socket(type=socket.SOCK_DGRAM) as probe:

            def echoed():
                probe.sendto(b"/sync\0\0\0,\0\0\0", ("127.0.0.1", self.port))
                return self.text.count("/sync") > seen

            wait_for(echoed, "oscdump")

    def rows(self, address=""):
        """[address, types, values...] of the messages whose address starts so."""
        self.sync()
        rows = [line.replace('"', "").split()[1:] for line in self.text.splitlines()]
        return [row for row in rows if row[0] != "/sync" and row[0].startswith(address)]

    def changes(self):
        return [(float(row[3]), row[2]) for row in self.rows("/synface/viseme")]


def copy_source(folder):
    """What a user's clone needs to install and launch."""
    root = EXAMPLES.parent
    for name in ("synface", "models", "configs", "tools"):
        shutil.copytree(root / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, folder)


def frames_of(path, width, height):
    """A film's frames as RGBA. Only libvpx decodes VP9's transparency."""
    decoder = ["-c:v", "libvpx-vp9"] if path.suffix == ".webm" else []
    output = "-s", f"{width}x{height}", "-pix_fmt", "rgba", "-f", "rawvideo", "-"
    pixels = np.frombuffer(ffmpeg(*decoder, "-i", path, *output), np.uint8)
    return pixels.reshape(-1, height, width, 4).astype(int)
