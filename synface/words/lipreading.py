"""Reads words from recordings, or from exported files of a face. This is `synface lipread`."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface.audio.files import AudioFile
from synface.audio.resampler import resample
from synface.errors import SynfaceError
from synface.words.acoustics import AcousticModel
from synface.words.alphabet import Phones
from synface.words.cascade import N_BEST, Cascade
from synface.words.channel import ConfusionChannel, load_channel
from synface.words.face_files import FACE_SUFFIXES, read_face_file
from synface.words.grammar import Grammar, any_sequence, read_bigram, read_patterns
from synface.words.lexicon import read_lexicon
from synface.words.search import HmmCosts, HmmGraph, decode

MAX_SECONDS = 60  # of one file
_bundled_channel = cache(load_channel)


def choose_grammar(words: Path | None, patterns: Path | None, bigram: Path | None) -> Grammar:
    """Read the grammar that the command's options name.

    Args:
        words: A word list. Alone, it allows any sequence of its entries. Beside one of the others,
            it supplies pronunciations.
        patterns: A file of sentence patterns.
        bigram: A file of example sentences. It is ignored if there are patterns.

    Raises:
        SynfaceError: All three are None, or a file cannot be used.
    """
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
    """Yield each file with the words of the nearest sentence, or with no words for silence.

    Args:
        paths: Audio files, or exported cues or rig weights. The suffix says which.
        grammar: The sentences to choose from.
        channel_name: A bundled channel or a confusion file. None picks a bundled one for each file.
        model: The recogniser's model file for audio, or None for the bundled one.

    Raises:
        SynfaceError: A file is unreadable, too long, or unsuited to the channel, or the channel's
            confusions lead to no sentence.
    """
    chosen = load_channel(channel_name) if channel_name else None
    cascades: dict[int, Cascade] = {}  # by the id of a channel, which cannot be hashed
    for path in paths:
        if path.suffix.lower() in FACE_SUFFIXES:
            channel, n_best = _decode_face(path, chosen)
        else:
            channel, n_best = _decode_audio(path, chosen, model)
        if id(channel) not in cascades:
            cascades[id(channel)] = Cascade(channel.confusions, grammar)
        try:
            words = cascades[id(channel)].recognise(n_best) if n_best[0] else []
        except SynfaceError as error:
            raise SynfaceError(f"{path}: {error}") from None
        if words is None:
            raise SynfaceError(f"{path}: the channel's confusions lead to none of the sentences")
        yield path, words


def n_best_strings(phone_loop: HmmGraph, costs: HmmCosts) -> list[Phones]:
    """Return the distinct phone strings of the `N_BEST` best paths, best first.

    If there are too few frames for any phone, the only string is the empty one.
    """
    strings = (hypothesis.phone_string for hypothesis in decode(phone_loop, costs, N_BEST))
    return list(dict.fromkeys(strings)) or [b""]


def _decode_audio(
    path: Path, channel: ConfusionChannel | None, model: Path | None
) -> tuple[ConfusionChannel, list[Phones]]:
    """Return the channel for a recording, by default `ear`, and its N best phone strings."""
    if channel and channel.reader:
        raise SynfaceError(f"{path} is audio, but the channel reads a face; export it first")
    samples = _read_audio(path)
    acoustics = _acoustic_model(model)
    if channel is None:
        channel = _bundled_channel("ear")
    return channel, n_best_strings(acoustics.phone_loop, acoustics.hmm_costs(samples))


def _decode_face(
    path: Path, channel: ConfusionChannel | None
) -> tuple[ConfusionChannel, list[Phones]]:
    """Return the channel for a face, by default `cues` or `lips`, and its N best phone strings."""
    candidates = [channel] if channel else [_bundled_channel("lips"), _bundled_channel("cues")]
    face = read_face_file(path, [name for candidate in candidates for name in candidate.controls])
    _check_length(path, face.times[-1] - face.times[0])
    if channel is None:
        has_cues = not face.missing(_bundled_channel("cues").controls)
        channel = _bundled_channel("cues" if has_cues else "lips")
    if channel.reader is None:
        raise SynfaceError(f"{path} shows a face, but the channel is for audio")
    if missing := face.missing(channel.controls):
        raise SynfaceError(
            f"{path} lacks {', '.join(missing)}, which the channel watches. Export with --rig "
            "pose or as cues, or learn a channel for this rig: synface confusable --learn"
        )
    costs = channel.reader.hmm_costs(face.track(channel.controls))
    return channel, n_best_strings(channel.reader.phone_loop, costs)


@cache
def _acoustic_model(model: Path | None) -> AcousticModel:
    return AcousticModel(model)


def _read_audio(path: Path) -> Floats:
    """Read a recording as 16 kHz mono, and stop with an error as soon as it is too long."""
    with AudioFile(path) as audio:
        blocks = [np.zeros(0, np.float32)]
        sample_count = 0
        for block in audio:
            blocks.append(block)
            sample_count += len(block)
            _check_length(path, sample_count / audio.rate)
        return resample(np.concatenate(blocks), audio.rate)


def _check_length(path: Path, seconds: float) -> None:
    if seconds > MAX_SECONDS:
        raise SynfaceError(f"{path} lasts more than {MAX_SECONDS} s, the limit; cut it into parts")
