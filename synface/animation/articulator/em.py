"""Expectation-maximisation with Dirichlet priors."""

from collections.abc import Sequence

import numpy as np

from synface.animation.articulator.dbn import Example, Tables
from synface.animation.articulator.inference import add_counts
from synface.errors import SynfaceError

PRIOR = 0.1  # the count that every table entry starts with


def improve(
    tables: Tables, examples: Sequence[Example], prior: float | Tables = PRIOR
) -> tuple[Tables, float]:
    """One step. Return the new tables, and the objective of the old ones.

    The objective is log likelihood + sum(prior count * log entry), which no step lowers. Examples
    with fewer frames than states are left out.
    """
    starts = prior if isinstance(prior, Tables) else [prior] * len(tables)
    counts = Tables(
        *(np.full(t.shape, start, float) for t, start in zip(tables, starts, strict=True))
    )
    log_prior = sum((c * np.log(t)).sum() for c, t in zip(counts, tables, strict=True))
    scores = np.array([add_counts(tables, example, counts) for example in examples])
    if not np.isfinite(scores).any():
        raise SynfaceError("no example is long enough for its states")
    objective = scores[np.isfinite(scores)].sum() + log_prior
    return Tables(*(c / c.sum(axis=-1, keepdims=True) for c in counts)), float(objective)


def fit(
    tables: Tables,
    examples: Sequence[Example],
    prior: float | Tables = PRIOR,
    tolerance: float = 0.01,
) -> Tables:
    """Improve until the objective gains less than `tolerance` of itself, then once more."""
    tables, before = improve(tables, examples, prior)
    while True:
        tables, objective = improve(tables, examples, prior)
        if objective - before <= tolerance * abs(before):
            return tables
        before = objective
