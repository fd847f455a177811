"""Everything that a recipe names, read and checked before training starts."""

from dataclasses import dataclass
from pathlib import Path

from synface.arrays import Floats
from synface.errors import SynfaceError
from synface.manifest import Clip, read_manifest
from synface.phones import SILENCE, load_features, load_visemes
from synface.recognition.model import Header
from synface.schema import unknown
from synface.sources.files import find_audio, read_speech
from synface.training.corpus import load_corpus
from synface.training.recipe import Recipe
from synface.training.rows import Rows


@dataclass
class Material:
    header: Header
    rows: Rows
    dev: dict[str, list[Clip]]


def gather(recipe: Recipe, corpus: Path, cache: Path, rank: int, processes: int) -> Material:
    data, shape = recipe.data, recipe.network
    clips = read_manifest(corpus / data.train)
    dev = {name: read_manifest(corpus / name) for name in data.dev}
    every = [*clips, *(clip for held_out in dev.values() for clip in held_out)]
    phones = sorted({SILENCE} | {segment.phone for clip in every for segment in clip.phones})
    for phone in (*recipe.augment.held_vowels, *recipe.augment.formants):
        if phone not in phones:
            raise unknown("phone in augment:", phone, phones)
    for source in data.repeats:
        if source not in (sources := {clip.source for clip in clips}):
            raise unknown("source in data.repeats:", source, sorted(sources))
    features = load_features(data.articulation, phones) if data.articulation else {}
    visemes = load_visemes(data.visemes, phones)
    header = Header(phones, visemes, features, shape.width, shape.blocks, shape.delays)
    noises, rooms = _sounds(corpus, data.noise), _sounds(corpus, data.rooms)
    speech = load_corpus(clips, phones, SILENCE, cache)
    return Material(header, Rows(recipe, speech, phones, noises, rooms, rank, processes), dev)


def _sounds(corpus: Path, folder: str | None) -> list[Floats]:
    if folder is None:
        return []
    sounds = [sound for path in find_audio(corpus / folder) if len(sound := read_speech(path))]
    if not sounds:
        raise SynfaceError(
            f"{corpus / folder} has no audio; fill it, or set it to none in the recipe"
        )
    return sounds
