"""Refines a confusion model by minimum classification error (MCE) training.

Fosler-Lussier et al. propose this in their section 5.4. The model should predict the errors that
were observed. So the target for each reference is the hypothesis that was recognised in its place,
and the competitors are the other pronunciations that the model finds likeliest. The loss is

    sigmoid(slope * margin), where margin = cost(hypothesis) + log mean exp(-cost(competitor))
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from synface.words.alphabet import Phones
from synface.words.confusions import INSERTED, Confusions, Row
from synface.words.matching import IMPOSSIBLE, Matcher, Pronunciations

_COMPETITORS = 10
_SLOPE = 0.3  # of the sigmoid loss, per nat
_MAX_STEP_NATS = 0.3  # approached by a mapping whose many gradients all have one sign

_Mapping = tuple[Phones, Phones]  # a unit and an outcome
_Gradients = dict[_Mapping, list[float]]  # one for each error that involves the mapping
_Candidate = tuple[Phones, float]  # a pronunciation and its cost


def minimise_errors(
    confusions: Confusions,
    examples: Iterable[tuple[Phones, Phones]],
    vocabulary: Pronunciations,
    rounds: int,
) -> Confusions:
    """Return a model that ranks each observed error higher among its reference's outcomes.

    Args:
        confusions: The model to start from.
        examples: Pairs of a reference and its hypothesis. Correct and empty hypotheses are ignored.
        vocabulary: The pronunciations that compete with each hypothesis.
        rounds: The steps of gradient descent. With 0, the model is returned as it is.
    """
    errors = [
        (reference, hypothesis)
        for reference, hypothesis in examples
        if hypothesis and hypothesis != reference
    ]
    for _ in range(rounds):
        gradients = _gradients(Matcher(confusions), errors, vocabulary)
        rows = {unit: _descend(unit, row, gradients) for unit, row in confusions.rows.items()}
        confusions = Confusions(rows)
    return confusions


def _gradients(
    matcher: Matcher, errors: Sequence[tuple[Phones, Phones]], vocabulary: Pronunciations
) -> _Gradients:
    """Return the gradient of each error's loss with respect to each mapping's cost."""
    gradients: _Gradients = defaultdict(list)
    candidates: dict[Phones, list[_Candidate]] = {}
    for reference, hypothesis in errors:
        if reference not in candidates:
            candidates[reference] = _cheapest_candidates(matcher, reference, vocabulary)
        competitors = [
            (phones, cost)
            for phones, cost in candidates[reference]
            if phones not in (reference, hypothesis) and cost < IMPOSSIBLE
        ]
        found = _error_gradient(matcher, reference, hypothesis, competitors[:_COMPETITORS])
        for mapping, gradient in found.items():
            gradients[mapping].append(gradient)
    return gradients


def _cheapest_candidates(
    matcher: Matcher, reference: Phones, vocabulary: Pronunciations
) -> list[_Candidate]:
    """Return the pronunciations that a reference is likeliest to be recognised as, best first."""
    count = _COMPETITORS + 2  # the reference and the hypothesis may be among them
    costs = matcher.costs(reference, vocabulary)
    best = np.argpartition(costs, min(count, len(costs) - 1))[:count]
    best = best[np.argsort(costs[best])]
    return [(vocabulary.phones[k], float(costs[k])) for k in best]


def _error_gradient(
    matcher: Matcher, reference: Phones, hypothesis: Phones, competitors: Sequence[_Candidate]
) -> dict[_Mapping, float]:
    """Return one error's gradient, up to a constant factor. `competitors` come best first."""
    hypothesis_cost = float(matcher.costs(reference, Pronunciations([hypothesis]))[0])
    if not competitors or hypothesis_cost >= IMPOSSIBLE:
        return {}
    _, best_cost = competitors[0]
    likelihoods = np.exp([best_cost - cost for _, cost in competitors])  # relative to the best
    margin = hypothesis_cost - best_cost + math.log(likelihoods.mean())
    sigmoid_slope = 1 - math.tanh(_SLOPE * margin / 2) ** 2
    # The derivative of the margin with respect to the cost of each path.
    paths = [hypothesis, *(phones for phones, _ in competitors)]
    derivatives = [1.0, *(-likelihoods / likelihoods.sum()).tolist()]
    gradient: dict[_Mapping, float] = defaultdict(float)
    for phones, derivative in zip(paths, derivatives, strict=True):
        for mapping in matcher.best_path(reference, phones):
            gradient[mapping] += sigmoid_slope * derivative
    return gradient


def _descend(unit: Phones, row: Row, gradients: _Gradients) -> Row:
    """Return a row after one step, which is shorter for rarely used mappings.

    Every row but that of insertions keeps its total probability. No cost falls below 0.
    """
    moved = {}
    for outcome, cost in row.items():
        terms = gradients.get((unit, outcome), [])
        moved[outcome] = cost - _MAX_STEP_NATS * sum(terms) / (1 + sum(map(abs, terms)))
    if unit == INSERTED or not row:
        return {outcome: max(cost, 0.0) for outcome, cost in moved.items()}
    correction = math.log(_total_probability(moved) / _total_probability(row))
    return {outcome: max(cost + correction, 0.0) for outcome, cost in moved.items()}


def _total_probability(row: Row) -> float:
    return sum(math.exp(-cost) for cost in row.values())
