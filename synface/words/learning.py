"""Learns a confusion channel from labelled speech that the recogniser was not trained on."""

from collections.abc import Iterable, Sequence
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
from synface.words.alignment import AlignedWord, align_words, hypothesis_of, reference_of
from synface.words.alphabet import GAP, PAUSE, PHONE_CODES, TimedPhone
from synface.words.cascade import compose_dictionary
from synface.words.channel import ConfusionChannel, save_channel
from synface.words.confusions import Confusions
from synface.words.dictionary import cmudict, commonest_words
from synface.words.discriminative import minimise_errors
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import one_of
from synface.words.lexicon import Lexicon
from synface.words.lip_reader import READER_FPS, train_reader
from synface.words.matching import Pronunciations
from synface.words.search import HmmCosts, HmmGraph, Hypothesis, decode, word_graph

VOCABULARY_SIZE = 8000
_BEAM_NATS = 40.0


@dataclass(frozen=True)
class ChannelRecipe(Estimation):
    """How a channel is learned. The fields are the keys of a YAML file; see docs/channels.md.

    Attributes:
        rig: The rig whose weights are read. None learns the confusions of sound.
        latency_ms: The latency at which that rig is animated. None is as for files.
        recognised: "phones" decodes each clip with a phone loop. "words" cuts out each word, and
            decodes it as one of a vocabulary.
        discriminative_rounds: The steps of `minimise_errors` that follow the estimation.
    """

    rig: str | None = None
    latency_ms: LatencyMs = None
    recognised: Literal["phones", "words"] = "phones"
    discriminative_rounds: Annotated[int, Between(0, 100)] = 0


def learn_channel(
    manifests: list[Path], recipe_name: str, model: Path | None, output: Path
) -> None:
    """Learn a channel from the clips of some manifests, and write its confusion file.

    Args:
        manifests: Labelled speech, with the times of its words and phones.
        recipe_name: A bundled recipe's name, or the path of a YAML file.
        model: The recogniser's model file, or None for the bundled one.
        output: The file to write.

    Raises:
        SynfaceError: The recipe, a manifest or the output path cannot be used.
    """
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
    """Recognise labelled clips as a recipe says, and return the channel of the errors made.

    With a rig, two thirds of the speakers train its lip reader, and the errors are counted on the
    other third.

    Raises:
        SynfaceError: Fewer than two clips have timed words, or a label is not ARPAbet.
    """
    clips = [clip for clip in clips if reference_words(clip)]
    if len(clips) < 2:
        raise SynfaceError("learning needs two or more clips with timed words: see `synface align`")
    if not recipe.rig:
        acoustics = AcousticModel(model)
        costs = (acoustics.hmm_costs(read_clip(clip)) for clip in clips)
        return ConfusionChannel(_learn_confusions(clips, costs, acoustics.phone_loop, recipe))

    controls = load_rig(recipe.rig).names
    recognizer = Recognizer(recipe.latency_ms, model=model)
    training, held_out = _split_by_speaker(clips)
    tracks = [face_track(recognizer, recipe.rig, read_clip(clip)) for clip in training]
    reader = train_reader(tracks, [reference_words(clip) for clip in training], realign=False)
    held_out_tracks = (face_track(recognizer, recipe.rig, read_clip(clip)) for clip in held_out)
    held_out_costs = map(reader.hmm_costs, held_out_tracks)
    confusions = _learn_confusions(held_out, held_out_costs, reader.phone_loop, recipe)
    return ConfusionChannel(confusions, reader, tuple(controls))


def fit_confusions(
    words: Sequence[AlignedWord], recipe: ChannelRecipe, lexicon: Lexicon
) -> Confusions:
    """Estimate a confusion model, and then train it against `lexicon` if the recipe says so."""
    competitors = Pronunciations(phones for variants in lexicon.values() for phones in variants)
    examples = ((reference_of(word), hypothesis_of(word)) for word in words)
    confusions = estimate(words, recipe)
    return minimise_errors(confusions, examples, competitors, recipe.discriminative_rounds)


def reference_words(clip: Clip) -> list[list[TimedPhone]]:
    """Return the labelled speech phones of each of a clip's words that has any.

    Raises:
        SynfaceError: A label is not ARPAbet.
    """
    if unknown := {label.phone for label in clip.phones} - set(PHONE_CODES):
        raise SynfaceError(f"clip {clip.id}: {', '.join(sorted(unknown))} is not ARPAbet")
    phones = [TimedPhone(PHONE_CODES[label.phone], label.start, label.end) for label in clip.phones]
    speech = [timed for timed in phones if timed.phone not in (GAP, PAUSE)]
    words = []
    for _, start, end in clip.words:
        if word := [timed for timed in speech if start <= timed.start < end]:
            words.append(word)
    return words


def face_track(recognizer: Recognizer, rig: str, samples: Floats) -> Floats:
    """Animate 16 kHz speech, and return the rig's weights as (frames at READER_FPS, controls)."""
    stream = recognizer.lips(rig=rig, fps=READER_FPS)
    frames = stream.push(samples).frames + stream.flush().frames
    return np.array([list(frame.weights.values()) for frame in frames], np.float32)


def decode_and_align(
    graph: HmmGraph, costs: HmmCosts, words: Sequence[Sequence[TimedPhone]]
) -> list[AlignedWord]:
    """Decode a whole utterance, and align the result with its reference words."""
    hypotheses = decode(graph, costs)
    return align_words(words, hypotheses[0].phones) if hypotheses else []


def decode_isolated_word(
    graph: HmmGraph, costs: HmmCosts, word: Sequence[TimedPhone]
) -> Hypothesis | None:
    """Decode only the span of one reference word of an utterance.

    Returns:
        The best hypothesis, with times from the start of the utterance. None if no path fits.
    """
    start = word[0].start
    hypotheses = decode(graph, costs.between(start, word[-1].end), beam=_BEAM_NATS)
    if not hypotheses:
        return None
    best = hypotheses[0]
    phones = [TimedPhone(phone, first + start, last + start) for phone, first, last in best.phones]
    return best._replace(phones=phones)


def make_vocabulary(clips: Sequence[Clip], size: int = VOCABULARY_SIZE) -> Lexicon:
    """Return the clips' words that CMUdict has, filled up to `size` with English's commonest."""
    spoken = (word.lower() for clip in clips for word, _, _ in clip.words)
    own = dict.fromkeys(word for word in spoken if word in cmudict())
    candidates = list(own | dict.fromkeys(commonest_words(size)))
    return {word: cmudict()[word] for word in candidates[: max(size, len(own))]}


def _learn_confusions(
    clips: Sequence[Clip],
    clip_costs: Iterable[HmmCosts],
    phone_loop: HmmGraph,
    recipe: ChannelRecipe,
) -> Confusions:
    """Decode each clip from its costs, align the result with its labels, and fit a model."""
    by_words = recipe.recognised == "words"
    lexicon = make_vocabulary(clips) if by_words or recipe.discriminative_rounds else {}
    graph = word_graph(compose_dictionary(one_of(lexicon))) if by_words else phone_loop
    aligned = []
    for clip, costs in zip(clips, clip_costs, strict=True):
        words = reference_words(clip)
        if by_words:
            for word in words:
                if hypothesis := decode_isolated_word(graph, costs, word):
                    aligned += align_words([word], hypothesis.phones)
        else:
            aligned += decode_and_align(graph, costs, words)
    return fit_confusions(aligned, recipe, lexicon)


def _split_by_speaker(clips: Sequence[Clip]) -> tuple[list[Clip], list[Clip]]:
    """Return training clips and held-out ones.

    Every third speaker is held out, or every third clip if there is only one speaker.
    """
    groups: list[object] = [clip.speaker for clip in clips]
    if len(set(groups)) == 1:
        groups = list(range(len(clips)))
    distinct_groups = list(dict.fromkeys(groups))
    held_out_groups = set(distinct_groups[1::3])
    training = []
    held_out = []
    for clip, group in zip(clips, groups, strict=True):
        if group in held_out_groups:
            held_out.append(clip)
        else:
            training.append(clip)
    return training, held_out
