"""Trains the network's tables by expectation-maximisation, with Dirichlet priors."""

from collections.abc import Sequence

import numpy as np

from synface.animation.articulator.dbn import Example, Tables
from synface.animation.articulator.inference import add_counts
from synface.errors import SynfaceError

PRIOR = 0.1  # the pseudo-count that every table entry starts with


def step(
    tables: Tables, examples: Sequence[Example], prior: float | Tables = PRIOR
) -> tuple[Tables, float]:
    """Run one iteration of EM.

    Args:
        tables: The present probabilities. None may be 0.
        examples: The training data. Those with fewer frames than states are left out.
        prior: The pseudo-count of every entry, or a table of them.

    Returns:
        The new tables, and the objective of the old ones. That is the log-likelihood plus
        sum(pseudo-count * log entry), and no step lowers it.

    Raises:
        SynfaceError: All of the examples were left out.
    """
    priors = prior if isinstance(prior, Tables) else [prior] * len(tables)
    counts = Tables(
        *(np.full(table.shape, start, float) for table, start in zip(tables, priors, strict=True))
    )
    log_prior = sum(
        (count * np.log(table)).sum() for count, table in zip(counts, tables, strict=True)
    )
    log_likelihoods = np.array([add_counts(tables, example, counts) for example in examples])
    is_usable = np.isfinite(log_likelihoods)
    if not is_usable.any():
        raise SynfaceError("no example is long enough for its states")
    objective = log_likelihoods[is_usable].sum() + log_prior
    new_tables = Tables(*(count / count.sum(axis=-1, keepdims=True) for count in counts))
    return new_tables, float(objective)


def fit(
    tables: Tables,
    examples: Sequence[Example],
    prior: float | Tables = PRIOR,
    tolerance: float = 0.01,
) -> Tables:
    """Repeat `step` until the objective gains less than `tolerance` of itself, then once more."""
    tables, last_objective = step(tables, examples, prior)
    while True:
        tables, objective = step(tables, examples, prior)
        if objective - last_objective <= tolerance * abs(last_objective):
            return tables
        last_objective = objective
