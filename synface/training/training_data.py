"""Reads and checks all the data that a recipe names, before training starts."""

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
from synface.training.augment.speaker import HUMMED_PHONE, OPEN_PHONE, Speaker
from synface.training.augment.surroundings import Surroundings
from synface.training.corpus import Corpus, load_corpus
from synface.training.examples import ExampleMaker
from synface.training.prepared.index import INDEX_FILE, read_index
from synface.training.recipe import Recipe
from synface.training.targets import Targets

_MAX_WORDLESS_RECORDINGS = 500  # of a prepared set, since these are held in memory


@dataclass(frozen=True)
class RunPaths:
    """Where a run's files are on this machine. Unlike the recipe, they may change when it resumes.

    Attributes:
        corpus: The folder that the recipe's paths are relative to.
        cache: The folder for decoded audio, and for what is derived from it.
        soundfont: A General MIDI sound font, to play tunes on as noise.
        teacher: A teacher's file, or None for the bundled one.
        whisper: Where Whisper's weights are, as for `find_whisper`.
    """

    corpus: Path
    cache: Path
    soundfont: Path | None = None
    teacher: Path | None = None
    whisper: Path | None = None


@dataclass
class TrainingData:
    """What a run trains and is scored on.

    Attributes:
        header: The header of the model that will be trained.
        rows: Makes the augmented examples.
        train_clips: The clips that those are made from. A prepared set lists none.
        dev_clips: The held-out clips, by the name of their manifest.
    """

    header: ModelHeader
    rows: ExampleMaker
    train_clips: list[Clip]
    dev_clips: dict[str, list[Clip]]


def load_training_data(
    recipe: Recipe,
    paths: RunPaths,
    initial_model: Model | None = None,
    rank: int = 0,
    processes: int = 1,
) -> TrainingData:
    """Load a recipe's data, and fill the cache with whatever it lacks.

    Args:
        recipe: Names the data.
        paths: Where it is.
        initial_model: The model that training starts from, whose phones are kept. Without one, the
            phones are those that occur in the data.
        rank: This process's number, from 0.
        processes: How many processes train together.

    Raises:
        SynfaceError: A file is missing or wrong, or the recipe does not fit the data.
    """
    data = recipe.data
    if data.train == INDEX_FILE:
        return _open_prepared(recipe, paths, initial_model, rank, processes)
    known_phones = initial_model.header.phones if initial_model else listed_phones(data.visemes)
    train_clips = []
    for name in (data.train, *data.more):
        train_clips += read_clips(paths.corpus / name, known_phones)
    dev_clips = {name: read_clips(paths.corpus / name, known_phones) for name in data.dev}
    all_clips = train_clips + [clip for clips in dev_clips.values() for clip in clips]
    header = _make_header(recipe, _choose_phones(all_clips, initial_model))
    _check_repeats(recipe, {clip.source for clip in train_clips})

    wordless = _read_wordless(paths.corpus, data.wordless, header.phones)
    noises = _read_sounds(paths.corpus, data.noise, excluded=wordless)
    rooms = _read_sounds(paths.corpus, data.rooms, excluded=wordless)
    music = _read_sounds(paths.corpus, data.music, excluded=wordless)
    tunes = _load_tunes(paths)

    corpus = load_corpus(train_clips, header.phones, SILENCE, paths.cache)
    soft_targets = None
    if recipe.schedule.teacher_weight or data.realign:
        corpus, soft_targets = _apply_teacher(recipe, paths, header, corpus)

    silence_state = middle_state(header.phones.index(SILENCE))
    speaker = Speaker(recipe.augment, corpus, header.phones, list(wordless.values()))
    surroundings = Surroundings(
        recipe.augment, silence_state, corpus.audio, noises, rooms, tunes, music
    )
    examples = ExampleMaker(recipe, corpus, speaker, surroundings, soft_targets, rank, processes)
    return TrainingData(header, examples, train_clips, dev_clips)


def _open_prepared(
    recipe: Recipe, paths: RunPaths, initial_model: Model | None, rank: int, processes: int
) -> TrainingData:
    """Open a training set from `synface prepare`, whose contents replace the recipe's paths."""
    folder = paths.corpus
    index = read_index(folder)
    if recipe.schedule.teacher_weight or recipe.data.realign:
        raise SynfaceError("a prepared set takes no schedule.teacher_weight and no data.realign")
    if initial_model and initial_model.header.phones != index.phones:
        raise SynfaceError("the model to start from has other phones than this training set")
    header = _make_header(recipe, index.phones)
    corpus = index.open_speech(folder)
    _check_repeats(recipe, set(corpus.sources))
    wordless = index.open_sounds(folder, "wordless")
    chosen = range(0, len(wordless), 1 + len(wordless) // _MAX_WORDLESS_RECORDINGS)
    speaker = Speaker(
        recipe.augment, corpus, header.phones, [(wordless[n], OPEN_PHONE) for n in chosen]
    )
    surroundings = Surroundings(
        recipe.augment,
        silence_state=middle_state(header.phones.index(SILENCE)),
        babble_speech=corpus.audio,
        noises=index.open_sounds(folder, "noise"),
        rooms=index.open_sounds(folder, "rooms"),
        tunes=_load_tunes(paths),
        music=index.open_sounds(folder, "music"),
    )
    examples = ExampleMaker(recipe, corpus, speaker, surroundings, None, rank, processes)
    return TrainingData(header, examples, [], {"dev": read_clips(folder / index.dev, index.phones)})


def _check_repeats(recipe: Recipe, sources: set[str]) -> None:
    for source in recipe.data.repeats:
        if source not in sources:
            raise unknown("source in data.repeats:", source, sorted(sources))


def _load_tunes(paths: RunPaths) -> list[Floats]:
    paths.cache.mkdir(parents=True, exist_ok=True)
    return cached_tunes(paths.soundfont, paths.cache) if paths.soundfont else []


def _choose_phones(clips: list[Clip], initial_model: Model | None) -> list[str]:
    """Return the initial model's phones, which must cover the clips', or else the clips' own."""
    used = {SILENCE} | {segment.phone for clip in clips for segment in clip.phones}
    if not initial_model:
        return sorted(used)
    if missing := used - set(initial_model.header.phones):
        raise SynfaceError(
            f"the model to start from has no phone {min(missing)}; name a --recipe to start afresh"
        )
    return initial_model.header.phones


def _make_header(recipe: Recipe, phones: list[str]) -> ModelHeader:
    """Describe the model that a recipe trains, after checking the phones that it names."""
    augmented_phones = [*recipe.augment.held_vowels, *recipe.augment.formants]
    if recipe.augment.hummed:
        augmented_phones.append(HUMMED_PHONE)
    for phone in augmented_phones:
        if phone not in phones:
            raise unknown("phone in augment:", phone, phones)
    data = recipe.data
    features = load_features(data.articulation, phones) if data.articulation else {}
    visemes = load_visemes(data.visemes, phones)
    shape = recipe.network
    return ModelHeader(phones, visemes, features, shape.width, shape.blocks, shape.delays)


def _apply_teacher(
    recipe: Recipe, paths: RunPaths, header: ModelHeader, corpus: Corpus
) -> tuple[Corpus, Targets | None]:
    """Return the corpus, realigned if the recipe asks, and the soft targets if it uses them."""
    # These imports need the `studio` extra.
    from synface.training.distillation import realign, teacher_targets
    from synface.training.teacher.teacher import load_teacher

    teacher = load_teacher(paths.teacher, paths.whisper)
    if teacher.model.header.phones != header.phones:
        raise SynfaceError(
            "the teacher has other phones than this corpus; set schedule.teacher_weight to 0 and "
            "data.realign to false, or train one with `synface teach` and name it with --teacher"
        )
    soft_targets = teacher_targets(corpus, teacher)
    if recipe.data.realign:
        corpus = realign(corpus, soft_targets, header.states)
    return corpus, (soft_targets if recipe.schedule.teacher_weight else None)


def _read_wordless(
    corpus: Path, patterns: dict[str, str], phones: list[str]
) -> dict[Path, tuple[Floats, str]]:
    """Read the recordings of `data.wordless`. Each gets the phone of its first matching pattern."""
    recordings: dict[Path, tuple[Floats, str]] = {}
    for pattern, phone in patterns.items():
        if phone not in phones:
            raise unknown("phone in data.wordless:", phone, phones)
        glob = corpus / pattern
        matches = [path for path in find_audio(glob.parent) if fnmatch(path.name, glob.name)]
        if not matches:
            raise SynfaceError(f"data.wordless: no recording matches {glob}")
        for path in matches:
            if path in recordings:
                continue
            sound = read_speech(path)
            if sound.any():
                recordings[path] = sound, phone
    return recordings


def _read_sounds(corpus: Path, folder: str | None, excluded: Container[Path]) -> list[Floats]:
    """Read the recordings in a folder at 16 kHz, except empty ones and those in `excluded`."""
    if folder is None:
        return []
    sounds = [read_speech(path) for path in find_audio(corpus / folder) if path not in excluded]
    sounds = [sound for sound in sounds if len(sound)]
    if not sounds:
        raise SynfaceError(
            f"{corpus / folder} has no audio; fill it, or set it to none in the recipe"
        )
    return sounds
