"""Minimum classification error training, as Fosler-Lussier et al. propose in their section 5.4."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from synface.words.alphabet import Phones
from synface.words.confusions import INSERTED, Confusions, Row
from synface.words.matching import IMPOSSIBLE, Matcher, Pronunciations

_COMPETITORS = 10
_SLOPE = 0.3  # of the sigmoid loss, per nat
_STEP = 0.3  # nats, for a mapping whose uses all pull one way

Gradient = dict[tuple[Phones, Phones], list[float]]  # a mapping -> each pull on its cost


def minimise_errors(
    model: Confusions,
    errors: Iterable[tuple[Phones, Phones]],
    vocabulary: Pronunciations,
    rounds: int,
) -> Confusions:
    """Move what was recognised up the ranking of what was said, for each (said, recognised)."""
    errors = [(said, got) for said, got in errors if got and said != got]
    for _ in range(rounds):
        pulls = _pulls(Matcher(model), errors, vocabulary)
        model = Confusions({unit: _step(unit, row, pulls) for unit, row in model.rows.items()})
    return model


def _pulls(
    matcher: Matcher, errors: Sequence[tuple[Phones, Phones]], vocabulary: Pronunciations
) -> Gradient:
    # d = cost(got) + log mean exp(-cost(competitor)); the loss is sigmoid(slope * d).
    pulls: Gradient = defaultdict(list)
    leaders: dict[Phones, list[tuple[Phones, float]]] = {}
    for said, got in errors:
        if said not in leaders:
            costs = matcher.costs(said, vocabulary)
            best = np.argpartition(costs, min(_COMPETITORS + 2, len(costs) - 1))[: _COMPETITORS + 2]
            best = best[np.argsort(costs[best])]
            leaders[said] = [(vocabulary.phones[k], float(costs[k])) for k in best]
        rivals = [(p, c) for p, c in leaders[said] if p not in (said, got) and c < IMPOSSIBLE]
        rivals = rivals[:_COMPETITORS]
        cost = float(matcher.costs(said, Pronunciations([got]))[0])
        if not rivals or cost >= IMPOSSIBLE:
            continue
        shares = np.exp([rivals[0][1] - c for _, c in rivals])
        margin = cost - rivals[0][1] + math.log(shares.mean())
        steepness = 1 - math.tanh(_SLOPE * margin / 2) ** 2
        weights = zip((p for p, _ in rivals), (-shares / shares.sum()).tolist(), strict=True)
        net: dict[tuple[Phones, Phones], float] = defaultdict(float)
        for phones, weight in [(got, 1.0), *weights]:
            for mapping in matcher.path(said, phones):
                net[mapping] += steepness * weight
        for mapping, pull in net.items():
            pulls[mapping].append(pull)
    return pulls


def _step(unit: Phones, row: Row, pulls: Gradient) -> Row:
    """Descend, more gently for rarely used mappings, and keep the row's total probability."""
    moved = {}
    for got, cost in row.items():
        forces = pulls.get((unit, got), [])
        moved[got] = cost - _STEP * sum(forces) / (1 + sum(map(abs, forces)))
    if unit == INSERTED or not row:
        return {got: max(cost, 0.0) for got, cost in moved.items()}
    before, after = (sum(math.exp(-cost) for cost in r.values()) for r in (row, moved))
    return {got: max(cost + math.log(after / before), 0.0) for got, cost in moved.items()}
