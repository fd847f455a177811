"""Runs synface and its peers on 16 kHz speech, for `bench.peers`, `bench.speed` and `bench.calls`.

The peers are those that install from a package registry. HeadAudio needs Node.js.
"""

import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pocketsphinx

import synface
from bench.common import INT16_MAX
from synface._support.arrays import Floats
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_NODE_FOLDER = Path(__file__).parent.parent / "runs" / "peers"
_HEADAUDIO = "@met4citizen/headaudio"
_HEADAUDIO_VERSION = "0.1.0"


class Recognition(NamedTuple):
    """What a system made of one clip. headaudio.mjs prints the same fields."""

    changes: list[tuple[float, str]]  # each change's time in seconds, and its new viseme
    seconds: float  # that the system took


def run_synface(recognizer: synface.Recognizer, speech: Floats) -> Recognition:
    """Recognise one clip in 10 ms pushes."""
    stream = recognizer.stream(SAMPLE_RATE)
    blocks = np.split(speech, range(HOP, len(speech), HOP))
    start = time.perf_counter()
    events = [event for block in blocks for event in stream.push(block)] + stream.flush()
    changes = [(event.time, event.viseme) for event in events]
    return Recognition(changes, time.perf_counter() - start)


def run_pocketsphinx(clips: Sequence[Floats], visemes: dict[str, str]) -> list[Recognition]:
    """Recognise whole clips with PocketSphinx's phone loop and its phone trigram.

    Args:
        clips: The speech.
        visemes: Each phone's viseme. Anything else that PocketSphinx reports counts as `sil`.
    """
    trigram = pocketsphinx.get_model_path("en-us/en-us-phone.lm.bin")
    decoder = pocketsphinx.Decoder(
        allphone=trigram, lm=None, lw=2.0, pip=0.3, beam=1e-20, pbeam=1e-20, loglevel="FATAL"
    )
    results = []
    for speech in clips:
        pcm = (np.clip(speech, -1, 1) * INT16_MAX).astype(np.int16).tobytes()
        start = time.perf_counter()
        decoder.start_utt()
        decoder.process_raw(pcm, full_utt=True)
        decoder.end_utt()
        changes = [
            (segment.start_frame / FRAME_RATE, visemes.get(segment.word, "sil"))
            for segment in decoder.seg()
        ]
        results.append(Recognition(changes, time.perf_counter() - start))
    return results


def run_headaudio(clips: Sequence[Floats], pitch_hz: int = 150) -> list[Recognition]:
    """Recognise clips with HeadAudio in 10 ms pushes, given the speaker's mean pitch."""
    package = _install_headaudio()
    with tempfile.TemporaryDirectory() as folder:
        entries = []
        for number, speech in enumerate(clips):
            path = Path(folder, str(number))
            speech.tofile(path)
            entries.append({"file": str(path), "hertz": pitch_hz})
        job = Path(folder, "job.json")
        job.write_text(json.dumps(entries))
        script = Path(__file__).with_name("headaudio.mjs")
        done = subprocess.run(["node", script, package, job], stdout=subprocess.PIPE, check=True)
    return [Recognition(**result) for result in json.loads(done.stdout)]


def _install_headaudio() -> Path:
    """Return HeadAudio's folder, after installing it with npm if it is not there."""
    package = _NODE_FOLDER / "node_modules" / _HEADAUDIO
    if not package.exists():
        _NODE_FOLDER.mkdir(parents=True, exist_ok=True)
        npm = shutil.which("npm") or "npm"
        options = ["--silent", "--ignore-scripts", "--prefix", str(_NODE_FOLDER)]
        subprocess.run([npm, "install", *options, f"{_HEADAUDIO}@{_HEADAUDIO_VERSION}"], check=True)
    return package
