"""From a recording, or from a file of what the face showed, to N-best phone strings."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.audio.files import AudioFile
from synface.audio.resampler import resample
from synface.errors import SynfaceError
from synface.words import shown
from synface.words.acoustics import AcousticModel
from synface.words.alphabet import Phones
from synface.words.cascade import N_BEST, Cascade
from synface.words.channel import ConfusionChannel, load_channel
from synface.words.grammar import Grammar, any_sequence, read_bigram, read_patterns
from synface.words.lexicon import read_lexicon
from synface.words.search import Evidence, HmmGraph, decode

MAX_SECONDS = 60
_bundled = cache(load_channel)


def choose_grammar(words: Path | None, patterns: Path | None, bigram: Path | None) -> Grammar:
    lexicon = read_lexicon(words) if words else {}
    if patterns:
        return read_patterns(patterns, lexicon)
    if bigram:
        return read_bigram(bigram, lexicon)
    if not lexicon:
        raise SynfaceError("say what may be read, with --words, --grammar or --bigram")
    return any_sequence(lexicon)


def read_files(
    paths: list[Path], grammar: Grammar, channel_name: str | None, model: Path | None
) -> Iterator[tuple[Path, list[str]]]:
    """Each file with the words that it says or shows."""
    chosen = load_channel(channel_name) if channel_name else None
    cascades: dict[int, Cascade] = {}
    for path in paths:
        channel, strings = observe(path, chosen, model)
        if id(channel) not in cascades:
            cascades[id(channel)] = Cascade(channel.confusions, grammar)
        try:
            words = cascades[id(channel)].read(strings) if strings[0] else []
        except SynfaceError as error:
            raise SynfaceError(f"{path}: {error}") from None
        if words is None:
            raise SynfaceError(f"{path}: the channel's confusions lead to none of the sentences")
        yield path, words


def observe(
    path: Path, channel: ConfusionChannel | None = None, model: Path | None = None
) -> tuple[ConfusionChannel, list[Phones]]:
    """A file's phone strings, after the channel that read it: the given one, or one that fits."""
    if path.suffix.lower() not in shown.SUFFIXES:
        if channel and channel.reader:
            raise SynfaceError(f"{path} is audio, but the channel reads a face; export it first")
        samples, acoustics = _speech(path), _acoustics(model)
        return channel or _bundled("ear"), phone_strings(
            acoustics.loop, acoustics.evidence(samples)
        )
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


def phone_strings(loop: HmmGraph, evidence: Evidence) -> list[Phones]:
    """Best first. Evidence too short for any phone gives the empty string."""
    return list(dict.fromkeys(path.string for path in decode(loop, evidence, N_BEST))) or [b""]


@cache
def _acoustics(model: Path | None) -> AcousticModel:
    return AcousticModel(model)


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
