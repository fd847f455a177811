"""A manifest decoded into one long labelled recording, cached on disk."""

import hashlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Ints, Shorts
from synface._support.atomic import replacing
from synface.evaluation.manifest import Clip, audio_checksum, read_clip
from synface.recognition.hmm import states_of
from synface.timebase import HOP

_EDGE_FRAMES = 35  # silence kept at each end of a clip; more teaches little and costs as much


@dataclass(frozen=True)
class Corpus:
    audio: Shorts  # 16 kHz, memory-mapped
    states: Shorts  # (frames,): HMM states
    starts: Ints  # first frame of each clip
    sources: list[str]  # of each clip
    speakers: list[str]  # of each clip; empty where the speaker is not known
    path: Path  # of the audio; what is derived from it is cached under the same name


def state_labels(clip: Clip, phones: Sequence[str]) -> Shorts:
    """The HMM state of each frame of a clip."""
    states = states_of([phones.index(segment.phone) for segment in clip.phones])
    lengths = np.array([segment.states for segment in clip.phones])
    return np.repeat(states.ravel(), lengths.ravel()).astype(np.int16)


def load_corpus(clips: list[Clip], phones: Sequence[str], silence: str, cache: Path) -> Corpus:
    spans = [_span(clip, silence) for clip in clips]
    path = cache / f"audio-{_fingerprint(clips, spans)}.pcm"
    if not path.exists():
        _decode(clips, spans, path)
    labels = [state_labels(c, phones)[a:b] for c, (a, b) in zip(clips, spans, strict=True)]
    starts = np.cumsum([0, *map(len, labels)])
    audio = np.memmap(path, np.int16, "r")
    sources = [clip.source for clip in clips]
    speakers = [clip.speaker for clip in clips]
    return Corpus(audio, np.concatenate(labels), starts[:-1], sources, speakers, path)


def _span(clip: Clip, silence: str) -> tuple[int, int]:
    first, last = clip.phones[0], clip.phones[-1]
    if len(clip.phones) == 1:
        return 0, clip.frames
    start = first.end - _EDGE_FRAMES if first.phone == silence else 0
    end = last.start + _EDGE_FRAMES if last.phone == silence else last.end
    return max(start, 0), min(end, last.end)


def _fingerprint(clips: list[Clip], spans: list[tuple[int, int]]) -> str:
    return fingerprint(repr((list(map(audio_checksum, clips)), spans)).encode())


def fingerprint(data: bytes | memoryview) -> str:
    """A name for a cached file that changes with what the file was made from."""
    return hashlib.sha256(data).hexdigest()[:16]


def _decode(clips: list[Clip], spans: list[tuple[int, int]], path: Path) -> None:
    def decode(clip: Clip, span: tuple[int, int]) -> bytes:
        samples = read_clip(clip)[span[0] * HOP : span[1] * HOP]
        samples = np.pad(samples, (0, (span[1] - span[0]) * HOP - len(samples)))
        return np.clip(np.round(samples * 32768), -32768, 32767).astype(np.int16).tobytes()

    cache_results(path, decode, list(zip(clips, spans, strict=True)), "decoding")


def cache_results(
    path: Path, work: Callable[..., bytes], jobs: Sequence[tuple[Any, ...]], doing: str
) -> None:
    """Write the bytes of `work(*job)` for each job in turn, working on all cores."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        with replacing(path) as partial, partial.open("wb") as out:
            results = pool.map(lambda job: work(*job), jobs)
            out.writelines(tqdm(results, doing, len(jobs), unit="clip", disable=None))
    finally:
        pool.shutdown(cancel_futures=True)
