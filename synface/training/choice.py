"""Which recipe, data and first weights `synface train` uses, from what the user named."""

from dataclasses import replace
from pathlib import Path

from synface.errors import SynfaceError
from synface.evaluation.label_files import find_labels
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.training.recipe import NetworkShape, Recipe, load_recipe


def with_network_of(recipe: Recipe, model: Path) -> Recipe:
    """The recipe, made to go on from this model."""
    header = load_model(model).header
    return replace(recipe, network=NetworkShape(header.width, header.blocks, header.delays))


def choose_run(
    corpus: Path, name: str | None, start_from: Path | None
) -> tuple[Recipe, Path, Path | None]:
    """The recipe, the folder that its paths start from, and the model to begin with.

    A manifest, or a folder of labelled recordings, takes the place of the recipe's training data.
    With no recipe named, the bundled model then learns from it.
    """
    recipe = load_recipe(name or "english")
    if corpus.is_file():
        folder, data = corpus.parent, corpus.name
    elif (corpus / recipe.data.train).exists():
        return recipe, corpus, start_from
    elif find_labels(corpus):
        folder, data = corpus, "."
    else:
        raise SynfaceError(
            f"there is no {corpus / recipe.data.train}. Name a manifest, or a folder with the "
            "recipe's manifests or with labelled recordings"
        )
    if not name:
        start_from = start_from or BUNDLED_MODEL
        recipe = with_network_of(load_recipe("own"), start_from)
    return replace(recipe, data=replace(recipe.data, train=data)), folder, start_from
