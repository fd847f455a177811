"""Decodes the clips of a manifest into one long labelled recording, which is cached on disk."""

import hashlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Floats, Ints, Shorts
from synface._support.atomic import replacing
from synface.evaluation.manifest import Clip, audio_checksum, read_clip
from synface.recognition.hmm import states_of
from synface.timebase import HOP

# Of the silence at each end of a clip. More would teach little, and cost as much as speech.
_MAX_EDGE_SILENCE_FRAMES = 35


@dataclass(frozen=True)
class Corpus:
    """Labelled clips, joined end to end.

    Attributes:
        audio: 16-bit samples at 16 kHz, usually memory-mapped.
        states: The HMM state of each frame.
        starts: The first frame of each clip.
        sources: The manifest's `source` of each clip.
        speakers: The speaker of each clip, or "" where that is not known.
        path: The audio's file. What is derived from it is cached under the same stem.
    """

    audio: Shorts
    states: Shorts
    starts: Ints
    sources: list[str]
    speakers: list[str]
    path: Path

    @property
    def ends(self) -> Ints:
        """The frame after the last of each clip."""
        return np.append(self.starts[1:], len(self.states))


def state_labels(clip: Clip, phones: Sequence[str]) -> Shorts:
    """Return the HMM state of each frame of a clip, for a model with these phones."""
    states = states_of([phones.index(segment.phone) for segment in clip.phones])
    durations = np.array([segment.states for segment in clip.phones])
    return np.repeat(states.ravel(), durations.ravel()).astype(np.int16)


def load_corpus(clips: list[Clip], phones: Sequence[str], silence: str, cache: Path) -> Corpus:
    """Join clips into a corpus, with the long silences at their ends trimmed.

    The audio is decoded into the folder `cache`, unless it is there already.
    """
    spans = [_trimmed_span(clip, silence) for clip in clips]
    checksums = [audio_checksum(clip) for clip in clips]
    path = cache / f"audio-{fingerprint(repr((checksums, spans)).encode())}.pcm"
    jobs = [(clip, start, end) for clip, (start, end) in zip(clips, spans, strict=True)]
    if not path.exists():
        cache_results(path, _decode, jobs, "decoding")
    labels = [state_labels(clip, phones)[start:end] for clip, start, end in jobs]
    return Corpus(
        audio=np.memmap(path, np.int16, "r"),
        states=np.concatenate(labels),
        starts=np.cumsum([0, *map(len, labels)])[:-1],
        sources=[clip.source for clip in clips],
        speakers=[clip.speaker for clip in clips],
        path=path,
    )


def to_pcm16(samples: Floats) -> Shorts:
    """Round samples between -1 and 1 to 16 bits, as a corpus holds them."""
    return np.clip(np.round(samples * 32768), -32768, 32767).astype(np.int16)


def fingerprint(data: bytes | memoryview) -> str:
    """Return a short hash, for naming a cached file after what it was made from."""
    return hashlib.sha256(data).hexdigest()[:16]


def cache_results(
    path: Path, work: Callable[..., bytes], jobs: Sequence[tuple[Any, ...]], description: str
) -> None:
    """Run `work(*job)` for each job on all cores, and write the results to one file in order.

    The file appears only when it is complete. `description` labels the progress bar.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        with replacing(path) as partial, partial.open("wb") as out:
            results = pool.map(lambda job: work(*job), jobs)
            out.writelines(tqdm(results, description, len(jobs), unit="clip", disable=None))
    finally:
        pool.shutdown(cancel_futures=True)  # after an error or Ctrl-C, do not run the other jobs


def _trimmed_span(clip: Clip, silence: str) -> tuple[int, int]:
    """Return the first frame of a clip to keep, and the frame after the last."""
    first = clip.phones[0]
    last = clip.phones[-1]
    if len(clip.phones) == 1:
        return 0, clip.frames
    start = first.end - _MAX_EDGE_SILENCE_FRAMES if first.phone == silence else 0
    end = last.start + _MAX_EDGE_SILENCE_FRAMES if last.phone == silence else last.end
    return max(start, 0), min(end, last.end)


def _decode(clip: Clip, start: int, end: int) -> bytes:
    """Return these frames of a clip as 16-bit samples, padded if the audio ends early."""
    samples = read_clip(clip)[start * HOP : end * HOP]
    samples = np.pad(samples, (0, (end - start) * HOP - len(samples)))
    return to_pcm16(samples).tobytes()
