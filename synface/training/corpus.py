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
from synface.timebase import FRAME_RATE, HOP
from synface.training.shards import ShardedArray

# Of the silence at each end of a clip. More would teach little, and cost as much as speech.
_MAX_EDGE_SILENCE_FRAMES = 35
_SAMPLE_SPAN_FRAMES = 60 * FRAME_RATE
_TABLE_HOURS = 20  # of labels, which are plenty to estimate the HMM's tables from


@dataclass(frozen=True)
class Corpus:
    """Labelled clips, joined end to end.

    Attributes:
        audio: 16-bit samples at 16 kHz, usually on disk.
        states: The HMM state of each frame.
        starts: The first frame of each clip.
        sources: The manifest's `source` of each clip.
        speakers: The speaker of each clip, or "" where that is not known.
        path: The audio's file. What is derived from it is cached under the same stem.
        identity: Changes with the audio and the labels, so that a checkpoint can tell.
    """

    audio: Shorts | ShardedArray
    states: Shorts | ShardedArray
    starts: Ints
    sources: list[str]
    speakers: list[str]
    path: Path
    identity: str = ""

    @property
    def ends(self) -> Ints:
        """The frame after the last of each clip."""
        return np.append(self.starts[1:], len(self.states))

    def read(self, start: int, frames: int) -> tuple[Shorts, Shorts]:
        """Return the audio and the states of `frames` from frame `start`. It wraps round."""
        audio = []
        states = []
        while frames > 0:
            start %= len(self.states)
            end = min(start + frames, len(self.states))
            audio.append(self.audio[start * HOP : end * HOP])
            states.append(self.states[start:end])
            frames -= end - start
            start = end
        return np.concatenate(audio), np.concatenate(states)

    def sample_spans(self, hours: float) -> list[slice]:
        """Return evenly spread spans of frames that last so long, or else the whole corpus."""
        count = round(hours * 3600 * FRAME_RATE / _SAMPLE_SPAN_FRAMES)
        step = len(self.states) // count
        if step <= _SAMPLE_SPAN_FRAMES:
            return [slice(0, len(self.states))]
        return [slice(n * step, n * step + _SAMPLE_SPAN_FRAMES) for n in range(count)]

    def sample_states(self) -> Shorts:
        """Return the states of up to 20 hours, from all over the corpus."""
        return np.concatenate([self.states[span] for span in self.sample_spans(_TABLE_HOURS)])


def state_labels(clip: Clip, phones: Sequence[str]) -> Shorts:
    """Return the HMM state of each frame of a clip, for a model with these phones."""
    states = states_of([phones.index(segment.phone) for segment in clip.phones])
    durations = np.array([segment.states for segment in clip.phones])
    return np.repeat(states.ravel(), durations.ravel()).astype(np.int16)


def load_corpus(clips: list[Clip], phones: Sequence[str], silence: str, cache: Path) -> Corpus:
    """Join clips into a corpus, with the long silences at their ends trimmed.

    The audio is decoded into the folder `cache`, unless it is there already.
    """
    spans = [trimmed_span(clip, silence) for clip in clips]
    checksums = [audio_checksum(clip) for clip in clips]
    path = cache / f"audio-{fingerprint(repr((checksums, spans)).encode())}.pcm"
    jobs = [(clip, start, end) for clip, (start, end) in zip(clips, spans, strict=True)]
    if not path.exists():
        cache_results(path, _decode, jobs, "decoding")
    labels = [state_labels(clip, phones)[start:end] for clip, start, end in jobs]
    states = np.concatenate(labels)
    return Corpus(
        audio=ShardedArray([path], [HOP * len(states)]),
        states=states,
        starts=np.cumsum([0, *map(len, labels)])[:-1],
        sources=[clip.source for clip in clips],
        speakers=[clip.speaker for clip in clips],
        path=path,
        identity=identity_of(path, states),
    )


def identity_of(audio_path: Path, states: Shorts) -> str:
    """Return a corpus's `identity`, from the cached file of its audio and from its labels."""
    return audio_path.stem + fingerprint(states.data)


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


def trimmed_span(clip: Clip, silence: str) -> tuple[int, int]:
    """Return the first frame of a clip to keep, and the frame after the last."""
    first = clip.phones[0]
    last = clip.phones[-1]
    if len(clip.phones) == 1:
        return 0, clip.frames
    start = first.end - _MAX_EDGE_SILENCE_FRAMES if first.phone == silence else 0
    end = last.start + _MAX_EDGE_SILENCE_FRAMES if last.phone == silence else last.end
    return max(start, 0), min(end, last.end)


def frames_of(speech: Floats, start: int, end: int) -> bytes:
    """Return these frames of 16 kHz audio as 16-bit samples, padded if the audio ends early."""
    samples = speech[start * HOP : end * HOP]
    return to_pcm16(np.pad(samples, (0, (end - start) * HOP - len(samples)))).tobytes()


def _decode(clip: Clip, start: int, end: int) -> bytes:
    return frames_of(read_clip(clip), start, end)
