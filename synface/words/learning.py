"""Learning a channel from labelled speech that the recogniser was not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface._support.bundled import find_config
from synface._support.schema import Between
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, read_clip, read_manifest
from synface.pipeline.recognizer import Recognizer
from synface.recognition.settings import LatencyMs
from synface.words.acoustics import AcousticModel
from synface.words.alignment import Token, align_words, sides
from synface.words.alphabet import CODES, PAUSE, Timed
from synface.words.cascade import spoken
from synface.words.channel import ConfusionChannel, save_channel
from synface.words.dictionary import cmudict, commonest
from synface.words.discriminative import minimise_errors
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import one_of
from synface.words.lexicon import Lexicon
from synface.words.lip_reader import RATE, train_reader
from synface.words.matching import Pronunciations
from synface.words.search import Evidence, HmmGraph, Hypothesis, decode, word_graph

VOCABULARY = 8000
_BEAM = 40.0  # nats


@dataclass(frozen=True)
class ChannelRecipe(Estimation):
    """See docs/words.md."""

    rig: str | None = None
    latency_ms: LatencyMs = None
    recognised: Literal["phones", "words"] = "phones"
    discriminative_rounds: Annotated[int, Between(0, 100)] = 0


def learn_channel(
    manifests: list[Path], recipe_name: str, model: Path | None, output: Path
) -> None:
    path = find_config("confusions", "recipe", recipe_name)
    recipe = schema.load(ChannelRecipe, path)
    if recipe.rig:
        recipe = replace(recipe, rig=str(find_config("rigs", "rig", recipe.rig, path.parent)))
    clips = [clip for manifest in manifests for clip in read_manifest(manifest)]
    with replacing(output) as partial:  # so that a bad path fails before the work
        save_channel(learn(clips, recipe, model), partial)


def learn(
    clips: Sequence[Clip], recipe: ChannelRecipe, model: Path | None = None
) -> ConfusionChannel:
    """With a rig, two thirds of the speakers teach the reader and the rest show its mistakes."""
    clips = [clip for clip in clips if reference(clip)]
    if len(clips) < 2:
        raise SynfaceError("learning needs two or more clips with timed words: see `synface align`")
    if recipe.rig:
        controls, recognizer = (
            load_rig(recipe.rig).names,
            Recognizer(recipe.latency_ms, model=model),
        )
        taught, clips = _split(clips)
        tracks = [face_track(recognizer, recipe.rig, read_clip(clip)) for clip in taught]
        reader = train_reader(tracks, [reference(clip) for clip in taught], realign=False)
        faces = (face_track(recognizer, recipe.rig, read_clip(clip)) for clip in clips)
        loop, evidence = reader.loop, map(reader.evidence, faces)
    else:
        controls, reader, listener = [], None, AcousticModel(model)
        speech = (read_clip(clip) for clip in clips)
        loop, evidence = listener.loop, map(listener.evidence, speech)
    by_words = recipe.recognised == "words"
    lexicon = vocabulary(clips) if by_words or recipe.discriminative_rounds else {}
    graph = word_graph(spoken(one_of(lexicon))) if by_words else loop
    recognise = word_tokens if by_words else phone_tokens
    tokens = [
        token
        for clip, seen in zip(clips, evidence, strict=True)
        for token in recognise(graph, seen, reference(clip))
    ]
    rivals = Pronunciations(phones for variants in lexicon.values() for phones in variants)
    confusions = estimate(tokens, recipe)
    confusions = minimise_errors(
        confusions, map(sides, tokens), rivals, recipe.discriminative_rounds
    )
    return ConfusionChannel(confusions, reader, tuple(controls))


def reference(clip: Clip) -> list[list[Timed]]:
    """The labelled phones of each word."""
    if unknown := {segment.phone for segment in clip.phones} - set(CODES):
        raise SynfaceError(f"clip {clip.id}: {', '.join(sorted(unknown))} is not ARPAbet")
    phones = [Timed(CODES[s.phone], s.start, s.end) for s in clip.phones]
    words = (
        [timed for timed in phones if start <= timed.start < end and 0 < timed.phone < PAUSE]
        for _, start, end in clip.words
    )
    return [word for word in words if word]


def face_track(recognizer: Recognizer, rig: str, samples: Floats) -> Floats:
    """(frames at RATE, controls) for 16 kHz speech."""
    stream = recognizer.lips(rig=rig, fps=RATE)
    frames = stream.push(samples).frames + stream.flush().frames
    return np.array([list(frame.weights.values()) for frame in frames], np.float32)


def phone_tokens(
    loop: HmmGraph, evidence: Evidence, words: Sequence[Sequence[Timed]]
) -> list[Token]:
    """Decode a whole utterance freely, and align it with its words."""
    paths = decode(loop, evidence)
    return align_words(words, paths[0].phones) if paths else []


def word_tokens(
    graph: HmmGraph, evidence: Evidence, words: Sequence[Sequence[Timed]]
) -> list[Token]:
    """Cut out each word, decode it by itself, and align the two."""
    found = ((word, read_alone(graph, evidence, word)) for word in words)
    return [token for word, path in found if path for token in align_words([word], path.phones)]


def read_alone(graph: HmmGraph, evidence: Evidence, word: Sequence[Timed]) -> Hypothesis | None:
    """The best path through the span of one word, in the utterance's time."""
    start = word[0].start
    for path in decode(graph, evidence.between(start, word[-1].end), beam=_BEAM):
        return path._replace(phones=[Timed(p, a + start, b + start) for p, a, b in path.phones])
    return None


def vocabulary(clips: Sequence[Clip], size: int = VOCABULARY) -> Lexicon:
    """The clips' words that CMUdict has, filled up to `size` with the commonest in English."""
    words = dict.fromkeys(w.lower() for c in clips for w, _, _ in c.words if w.lower() in cmudict())
    filled = [*(words | dict.fromkeys(commonest(size)))][: max(size, len(words))]
    return {word: cmudict()[word] for word in filled}


def _split(clips: Sequence[Clip]) -> tuple[list[Clip], list[Clip]]:
    """Every third speaker apart from the others, or every third clip if there is one speaker."""
    keys: list[object] = [clip.speaker for clip in clips]
    if len(set(keys)) == 1:
        keys = list(range(len(clips)))
    apart = set(list(dict.fromkeys(keys))[1::3])
    pairs = list(zip(clips, keys, strict=True))
    return [c for c, key in pairs if key not in apart], [c for c, key in pairs if key in apart]
