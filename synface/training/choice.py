"""Chooses the recipe, the data and the initial model for `synface train`, from its arguments."""

from dataclasses import replace
from pathlib import Path

from synface.errors import SynfaceError
from synface.evaluation.label_files import find_labels
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.training.prepared.index import INDEX_FILE, SHARD_FOLDER
from synface.training.recipe import NetworkShape, Recipe, load_recipe


def with_network_of(recipe: Recipe, model: Path) -> Recipe:
    """Return the recipe with this model's network shape, so that it can fine-tune the model."""
    header = load_model(model).header
    return replace(recipe, network=NetworkShape(header.width, header.blocks, header.delays))


def choose_run(
    corpus: Path, recipe_name: str | None, start_from: Path | None
) -> tuple[Recipe, Path, Path | None]:
    """Work out what to train.

    Args:
        corpus: A folder with the recipe's manifests. Or a prepared set, a manifest, or a folder of
            labelled recordings, which then replaces the recipe's training data.
        recipe_name: A bundled recipe or a file. If it is None, a prepared set gets `full`, and a
            folder with the manifests of `english` gets that recipe. Other data gets `own`, which
            fine-tunes `start_from` or the bundled model.
        start_from: The model that the user named to start from, if any.

    Returns:
        The recipe, the folder that its paths are relative to, and the model to start from, if any.

    Raises:
        SynfaceError: `corpus` is none of those.
    """
    if (corpus / INDEX_FILE).is_file():
        recipe = load_recipe(recipe_name or "full")
        return replace(recipe, data=replace(recipe.data, train=INDEX_FILE)), corpus, start_from
    if (corpus / SHARD_FOLDER).is_dir():
        raise SynfaceError(f"{corpus} is unfinished; run `synface prepare` again to resume it")
    recipe = load_recipe(recipe_name or "english")
    if corpus.is_file():
        folder = corpus.parent
        training_data = corpus.name
    elif (corpus / recipe.data.train).exists():
        return recipe, corpus, start_from
    elif find_labels(corpus):
        folder = corpus
        training_data = "."
    else:
        raise SynfaceError(
            f"there is no {corpus / recipe.data.train}. Name a manifest, or a folder with the "
            "recipe's manifests or with labelled recordings; `synface prepare` labels a corpus"
        )
    if not recipe_name:
        start_from = start_from or BUNDLED_MODEL
        recipe = with_network_of(load_recipe("own"), start_from)
    return replace(recipe, data=replace(recipe.data, train=training_data)), folder, start_from
