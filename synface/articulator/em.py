"""Expectation-maximisation with Dirichlet priors."""

from collections.abc import Sequence

import numpy as np

from synface.articulator.dbn import Example, Tables
from synface.articulator.inference import add_counts
from synface.errors import SynfaceError

PRIOR = 0.1  # the count that every table entry starts with


def improve(
    tables: Tables, examples: Sequence[Example], prior: float = PRIOR
) -> tuple[Tables, float]:
    """One step. Return the new tables, and the objective of the old ones.

    The objective is log likelihood + prior * sum(log entry), which no step lowers. Examples with
    fewer frames than states are left out.
    """
    counts = Tables(*(np.full_like(table, prior) for table in tables))
    scores = np.array([add_counts(tables, example, counts) for example in examples])
    if not np.isfinite(scores).any():
        raise SynfaceError("no example is long enough for its states")
    objective = scores[np.isfinite(scores)].sum() + prior * sum(np.log(t).sum() for t in tables)
    return Tables(*(c / c.sum(axis=-1, keepdims=True) for c in counts)), float(objective)


def fit(
    tables: Tables, examples: Sequence[Example], prior: float = PRIOR, tolerance: float = 0.01
) -> Tables:
    """Improve until the objective gains less than `tolerance` of itself, then once more."""
    tables, before = improve(tables, examples, prior)
    while True:
        tables, objective = improve(tables, examples, prior)
        if objective - before <= tolerance * abs(before):
            return tables
        before = objective
