"""From a recording, or from a file of what the face showed, to N-best phone strings."""

from functools import cache
from pathlib import Path

import numpy as np

from synface.arrays import Floats
from synface.errors import SynfaceError
from synface.recognition.resampler import resample
from synface.sources.files import AudioFile
from synface.words import shown
from synface.words.alphabet import Phones
from synface.words.cascade import N_BEST
from synface.words.channel import Channel, load_channel
from synface.words.listener import Listener
from synface.words.search import Evidence, Graph, decode

MAX_SECONDS = 60
_bundled = cache(load_channel)


def observe(
    path: Path, channel: Channel | None = None, model: Path | None = None
) -> tuple[Channel, list[Phones]]:
    """A file's phone strings, after the channel that read it: the given one, or one that fits."""
    if path.suffix.lower() not in shown.SUFFIXES:
        if channel and channel.reader:
            raise SynfaceError(f"{path} is audio, but the channel reads a face; export it first")
        samples, listener = _speech(path), _listener(model)
        return channel or _bundled("ear"), phone_strings(listener.loop, listener.evidence(samples))
    candidates = [channel] if channel else [_bundled("lips"), _bundled("cues")]
    face = shown.read_shown(path, [name for each in candidates for name in each.controls])
    _check_length(path, face.times[-1] - face.times[0])
    if channel is None:
        channel = _bundled("lips" if face.missing(_bundled("cues").controls) else "cues")
    if channel.reader is None:
        raise SynfaceError(f"{path} shows a face, but the channel is for audio")
    if missing := face.missing(channel.controls):
        raise SynfaceError(
            f"{path} lacks {', '.join(missing)}, which the channel watches. Export with --rig "
            "pose or as cues, or learn a channel for this rig: synface confusable --learn"
        )
    evidence = channel.reader.evidence(face.track(channel.controls))
    return channel, phone_strings(channel.reader.loop, evidence)


def phone_strings(loop: Graph, evidence: Evidence) -> list[Phones]:
    """Best first. Evidence too short for any phone gives the empty string."""
    return list(dict.fromkeys(path.string for path in decode(loop, evidence, N_BEST))) or [b""]


@cache
def _listener(model: Path | None) -> Listener:
    return Listener(model)


def _speech(path: Path) -> Floats:
    with AudioFile(path) as audio:
        blocks, length = [np.zeros(0, np.float32)], 0
        for block in audio:
            blocks.append(block)
            length += len(block)
            _check_length(path, length / audio.rate)
        return resample(np.concatenate(blocks), audio.rate)


def _check_length(path: Path, seconds: float) -> None:
    if seconds > MAX_SECONDS:
        raise SynfaceError(f"{path} lasts more than {MAX_SECONDS} s, the limit; cut it into parts")
