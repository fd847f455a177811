"""The peers that install from a registry, each behind one function. HeadAudio needs Node.js."""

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
from synface._support.arrays import Floats
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_NODE_FOLDER = Path(__file__).parent.parent / "runs" / "peers"
_HEADAUDIO = "@met4citizen/headaudio"


class Heard(NamedTuple):
    changes: list[tuple[float, str]]  # (seconds, viseme)
    seconds: float  # of work


def run_synface(recognizer: synface.Recognizer, speech: Floats) -> Heard:
    """In 10 ms pushes."""
    stream, pushes = recognizer.stream(SAMPLE_RATE), np.split(speech, range(HOP, len(speech), HOP))
    start = time.perf_counter()
    events = [event for samples in pushes for event in stream.push(samples)] + stream.flush()
    return Heard([(event.time, event.viseme) for event in events], time.perf_counter() - start)


def run_pocketsphinx(clips: Sequence[Floats], visemes: dict[str, str]) -> list[Heard]:
    """Its phone loop with its phone trigram, on whole utterances."""
    trigram = pocketsphinx.get_model_path("en-us/en-us-phone.lm.bin")
    decoder = pocketsphinx.Decoder(
        allphone=trigram, lm=None, lw=2.0, pip=0.3, beam=1e-20, pbeam=1e-20, loglevel="FATAL"
    )
    results = []
    for speech in clips:
        pcm, start = (
            (np.clip(speech, -1, 1) * 32767).astype(np.int16).tobytes(),
            time.perf_counter(),
        )
        decoder.start_utt()
        decoder.process_raw(pcm, full_utt=True)
        decoder.end_utt()
        changes = [(s.start_frame / FRAME_RATE, visemes.get(s.word, "sil")) for s in decoder.seg()]
        results.append(Heard(changes, time.perf_counter() - start))
    return results


def run_headaudio(clips: Sequence[Floats], hertz: int = 150) -> list[Heard]:
    """In 10 ms pushes, told the speaker's mean pitch."""
    package = _NODE_FOLDER / "node_modules" / _HEADAUDIO
    if not package.exists():
        _NODE_FOLDER.mkdir(parents=True, exist_ok=True)
        install = (
            "install",
            "--silent",
            "--ignore-scripts",
            "--prefix",
            str(_NODE_FOLDER),
            f"{_HEADAUDIO}@0.1.0",
        )
        subprocess.run([shutil.which("npm") or "npm", *install], check=True)
    with tempfile.TemporaryDirectory() as folder:
        for number, speech in enumerate(clips):
            speech.tofile(Path(folder, str(number)))
        job = Path(folder, "job.json")
        job.write_text(
            json.dumps(
                [{"file": str(Path(folder, str(n))), "hertz": hertz} for n in range(len(clips))]
            )
        )
        out = subprocess.run(
            ["node", Path(__file__).with_name("headaudio.mjs"), package, job],
            stdout=subprocess.PIPE,
            check=True,
        )
    return [Heard(**result) for result in json.loads(out.stdout)]
