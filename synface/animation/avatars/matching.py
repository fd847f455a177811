"""Matches a model's shapes to the naming conventions of `configs/avatars.yaml`."""

from typing import NamedTuple

from synface.animation.avatars.model import Model
from synface.animation.avatars.names import Convention, index_by_key
from synface.animation.lips.rigs import MAX_CONTROLS, ControlTerms


class Match(NamedTuple):
    """A convention that fits a model.

    Attributes:
        convention: The convention.
        shapes: The model's shapes for each of the controls that it has. A control may have several,
            since the face, the teeth and the tongue may each have their own.
    """

    convention: Convention
    shapes: dict[str, list[str]]

    @property
    def names(self) -> set[str]:
        """The names of all those shapes."""
        return {name for names in self.shapes.values() for name in names}

    def terms(self) -> ControlTerms:
        """Return each shape's terms: its control's, and those of any that it stands in for."""
        weights = self.convention.weights
        by_control = {control: dict(weights[control]) for control in self.shapes}
        for missing, stand_ins in self.convention.stand_ins.items():
            control = next((name for name in stand_ins if name in self.shapes), None)
            if control and missing not in self.shapes:
                terms = by_control[control]
                for term, gain in weights[missing].items():
                    terms[term] = terms.get(term, 0.0) + stand_ins[control] * gain
        by_shape = {
            name: by_control[control] for control, names in self.shapes.items() for name in names
        }
        return dict(list(by_shape.items())[:MAX_CONTROLS])


class ShapeIndex:
    """Finds the shapes of `model` by their keys.

    Attributes:
        expressions: The names of its VRM expressions, by key.
        morph_targets: The names of its other shapes, by key.
    """

    def __init__(self, model: Model) -> None:
        shapes = model.shapes.items()
        self.expressions = index_by_key(name for name, shape in shapes if shape.is_expression)
        self.morph_targets = index_by_key(name for name, shape in shapes if not shape.is_expression)

    def find(self, alternatives: list[list[str]]) -> list[str]:
        """Return the shapes that have any key of the first list of keys that some shape has."""
        # An expression wins, because it is made of morph targets and the two would add up.
        for names_by_key in (self.expressions, self.morph_targets):
            for keys in alternatives:
                if names := [name for key in keys for name in names_by_key.get(key, ())]:
                    return list(dict.fromkeys(names))
        return []

    def matches(self, conventions: list[Convention]) -> list[Match]:
        """Return those of the conventions that fit, in the same order."""
        matches = []
        for convention in conventions:
            found = {control: self.find(keys) for control, keys in convention.keys.items()}
            shapes = {control: names for control, names in found.items() if names}
            if all(shapes.keys() & group for group in convention.needs):
                matches.append(Match(convention, shapes))
        return matches
