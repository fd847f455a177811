"""Everything that a recipe names, read and checked before training starts."""

from collections.abc import Container
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from synface._support.arrays import Floats
from synface._support.schema import unknown
from synface.audio.files import find_audio, read_speech
from synface.errors import SynfaceError
from synface.evaluation.label_files import read_clips
from synface.evaluation.manifest import Clip
from synface.phones import SILENCE
from synface.recognition.hmm import middle_state
from synface.recognition.model import Model, ModelHeader
from synface.recognition.phone_classes import listed_phones, load_features, load_visemes
from synface.training.augment.soundfont import cached_tunes
from synface.training.augment.speaker import HUMMED_PHONE, Speaker
from synface.training.augment.surroundings import Surroundings
from synface.training.corpus import Corpus, load_corpus
from synface.training.recipe import Recipe
from synface.training.rows import Rows
from synface.training.targets import Targets


@dataclass(frozen=True)
class Places:
    """Where things are on this machine. Unlike the recipe, they may change when a run resumes."""

    corpus: Path
    cache: Path
    soundfont: Path | None = None
    teacher: Path | None = None  # None is the bundled one
    whisper: Path | None = None  # None is the hub's


@dataclass
class Material:
    header: ModelHeader
    rows: Rows
    dev: dict[str, list[Clip]]
    clips: list[Clip]  # of training


def gather(
    recipe: Recipe, places: Places, start: Model | None = None, rank: int = 0, processes: int = 1
) -> Material:
    """The phones are the data's, and those of `start`, the model that training goes on from."""
    data, augment = recipe.data, recipe.augment
    known = start.header.phones if start else listed_phones(data.visemes)
    clips = [
        c for name in (data.train, *data.more) for c in read_clips(places.corpus / name, known)
    ]
    dev = {name: read_clips(places.corpus / name, known) for name in data.dev}
    header = _header(recipe, [*clips, *(clip for part in dev.values() for clip in part)], start)
    for source in data.repeats:
        if source not in (sources := {clip.source for clip in clips}):
            raise unknown("source in data.repeats:", source, sorted(sources))
    wordless = _wordless(places.corpus, data.wordless, header.phones)
    noises, rooms, music = (
        _sounds(places.corpus, folder, wordless) for folder in (data.noise, data.rooms, data.music)
    )
    places.cache.mkdir(parents=True, exist_ok=True)
    tunes = cached_tunes(places.soundfont, places.cache) if places.soundfont else []
    corpus, taught = load_corpus(clips, header.phones, SILENCE, places.cache), None
    if recipe.schedule.teacher_weight or data.realign:
        corpus, taught = _consult_teacher(recipe, places, header, corpus)
    rest = middle_state(header.phones.index(SILENCE))
    speaker = Speaker(augment, corpus, header.phones, list(wordless.values()))
    surroundings = Surroundings(augment, rest, corpus.audio, noises, rooms, tunes, music)
    rows = Rows(recipe, corpus, speaker, surroundings, taught, rank, processes)
    return Material(header, rows, dev, clips)


def _header(recipe: Recipe, clips: list[Clip], start: Model | None) -> ModelHeader:
    data, augment, shape = recipe.data, recipe.augment, recipe.network
    phones = sorted({SILENCE} | {segment.phone for clip in clips for segment in clip.phones})
    if start:
        if new := sorted(set(phones) - set(start.header.phones)):
            raise SynfaceError(
                f"the model to start from has no phone {new[0]}; name a --recipe to start afresh"
            )
        phones = start.header.phones
    for phone in (*augment.held_vowels, *augment.formants, *[HUMMED_PHONE] * (augment.hummed > 0)):
        if phone not in phones:
            raise unknown("phone in augment:", phone, phones)
    features = load_features(data.articulation, phones) if data.articulation else {}
    visemes = load_visemes(data.visemes, phones)
    return ModelHeader(phones, visemes, features, shape.width, shape.blocks, shape.delays)


def _consult_teacher(
    recipe: Recipe, places: Places, header: ModelHeader, corpus: Corpus
) -> tuple[Corpus, Targets | None]:
    from synface.training.distillation import realign, teacher_targets
    from synface.training.teacher.teacher import load_teacher  # these need the `studio` extra

    teacher = load_teacher(places.teacher, places.whisper)
    if teacher.model.header.phones != header.phones:
        raise SynfaceError(
            "the teacher has other phones than this corpus; set schedule.teacher_weight to 0 and "
            "data.realign to false, or train one with `synface teach` and name it with --teacher"
        )
    taught = teacher_targets(corpus, teacher)
    if recipe.data.realign:
        corpus = realign(corpus, taught, header.states)
    return corpus, taught if recipe.schedule.teacher_weight else None


def _wordless(
    corpus: Path, patterns: dict[str, str], phones: list[str]
) -> dict[Path, tuple[Floats, str]]:
    """Each recording of a voice without words, with the phone of the first pattern it matches."""
    found: dict[Path, tuple[Floats, str]] = {}
    for pattern, phone in patterns.items():
        if phone not in phones:
            raise unknown("phone in data.wordless:", phone, phones)
        place = corpus / pattern
        paths = [path for path in find_audio(place.parent) if fnmatch(path.name, place.name)]
        if not paths:
            raise SynfaceError(f"data.wordless: no recording matches {place}")
        for path in paths:
            if path not in found and (sound := read_speech(path)).any():
                found[path] = sound, phone
    return found


def _sounds(corpus: Path, folder: str | None, voices: Container[Path]) -> list[Floats]:
    """The recordings in a folder, but for `voices`."""
    if folder is None:
        return []
    paths = (path for path in find_audio(corpus / folder) if path not in voices)
    sounds = [sound for path in paths if len(sound := read_speech(path))]
    if not sounds:
        raise SynfaceError(
            f"{corpus / folder} has no audio; fill it, or set it to none in the recipe"
        )
    return sounds
