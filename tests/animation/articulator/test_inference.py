"""Inference against enumeration of every path, and against a textbook HMM."""

from itertools import pairwise, product

import numpy as np
import pytest

from synface.animation.articulator import em
from synface.animation.articulator.codebook import quantise
from synface.animation.articulator.dbn import (
    LEAVE,
    MISSING,
    STAY,
    Example,
    Tables,
    free_chain,
    initial_belief,
    timed_chain,
    uniform_tables,
)
from synface.animation.articulator.inference import add_counts, filter_articulator, log_likelihood
from synface.animation.articulator.kmeans import fit_codebook
from synface.errors import SynfaceError


def random_tables(rng, states=3, values=2, codes=4, spread=1.0):
    shapes = [table.shape for table in uniform_tables(2, states, values, codes)]
    return Tables(*(rng.dirichlet(np.full(s[-1], spread), s[:-1]) for s in shapes))


def zeros_like(tables):
    return Tables(*map(np.zeros_like, tables))


def entries(states, path, values, codes):
    """(table, index) of each factor in the probability of one complete assignment."""
    for t, (position, value) in enumerate(zip(path, values, strict=True)):
        state = states[position]
        yield 1, (state, values[t - 1] if t else -1, value)
        yield from ((0, (stream, state, value, code)) for stream, code in enumerate(codes[t]))
        yield 2, (state, STAY if path[t + 1 : t + 2] == (position,) else LEAVE)


def enumerate_all(tables, states, paths, codes, observed):
    total, counts = 0.0, zeros_like(tables)
    choices = [range(tables.movement.shape[2]) if a == MISSING else [a] for a in observed]
    for path, values in product(paths, product(*choices)):
        used = list(entries(states, path, values, codes))
        probability = np.prod([tables[table][index] for table, index in used])
        total += probability
        for table, index in used:
            counts[table][index] += probability
    return np.log(total), [table / total for table in counts]


def assert_exact(tables, example, states, paths):
    expected, expected_counts = enumerate_all(tables, states, paths, *example[1:])
    counts = zeros_like(tables)
    assert add_counts(tables, example, counts) == pytest.approx(expected, abs=1e-10)
    assert log_likelihood(tables, example) == pytest.approx(expected, abs=1e-10)
    for found, wanted in zip(counts, expected_counts, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("states", [[1], [2, 0, 2], [0, 0, 1], [0, 1, 2, 1, 0]])
@pytest.mark.parametrize("observed", [[-1] * 5, [2, 0, 0, 1, 2], [-1, 1, -1, -1, 0]])
def test_hidden_timing_matches_enumeration(states, observed):
    rng = np.random.default_rng(1)
    example = Example(free_chain(states, 5), rng.integers(4, size=(5, 2)), np.array(observed))
    paths = [
        path
        for path in product(range(len(states)), repeat=5)
        if (path[0], path[-1]) == (0, len(states) - 1)
        and all(b - a in (0, 1) for a, b in pairwise(path))
    ]
    assert_exact(random_tables(rng, values=3), example, states, paths)


def test_known_timing_matches_enumeration():
    rng = np.random.default_rng(2)
    chain = timed_chain(np.array([0, 0, 2, 1, 1, 0]))
    example = Example(chain, rng.integers(4, size=(6, 2)), np.array([-1, -1, 1, -1, 0, -1]))
    assert_exact(random_tables(rng), example, [0, 2, 1, 0], [(0, 0, 1, 2, 2, 3)])


def test_filter_matches_enumeration_and_carries_on():
    rng = np.random.default_rng(3)
    tables, weights, codes = random_tables(rng), rng.random((4, 3)), rng.integers(4, size=(4, 2))
    weights[1, 0] = 0.0
    belief = initial_belief(2)
    parts = [filter_articulator(tables, weights[s], codes[s], belief) for s in np.s_[:1, 1:]]
    for frames, found in enumerate(np.concatenate(parts), 1):
        mass = np.zeros(2)
        for path, values in product(*(product(range(n), repeat=frames) for n in (3, 2))):
            factors = [tables[k][i] for k, i in entries(range(3), path, values, codes) if k != 2]
            mass[values[-1]] += np.prod(factors) * weights[range(frames), path].prod()
        np.testing.assert_allclose(found, mass / mass.sum(), atol=1e-12)


def test_one_value_is_a_plain_hmm():
    rng = np.random.default_rng(4)
    tables, codes = random_tables(rng, states=6, values=1), rng.integers(4, size=(40, 2))
    stay, leave = tables.transition.T
    matrix = np.diag(stay) + np.diag(leave[:-1], 1)
    emitted = (tables.emission[0, :, 0, codes[:, 0]]) * tables.emission[1, :, 0, codes[:, 1]]
    alpha, beta = [np.eye(6)[0] * emitted[0]], [np.eye(6)[-1] * leave]
    for t in range(1, 40):
        alpha.append(alpha[-1] @ matrix * emitted[t])
        beta.insert(0, matrix @ (emitted[-t] * beta[0]))
    likelihood = alpha[-1] @ beta[-1]
    occupancy = np.array(alpha) * beta / likelihood

    example = Example(free_chain(range(6), 40), codes, np.full(40, MISSING))
    assert log_likelihood(tables, example) == pytest.approx(np.log(likelihood))
    improved, _ = em.step(tables, [example], prior=0.1)
    baum_welch = occupancy.T @ np.eye(4)[codes[:, 0]] + 0.1
    np.testing.assert_allclose(improved.emission[0, :, 0], baum_welch / baum_welch.sum(1)[:, None])
    np.testing.assert_allclose(improved.transition[:, LEAVE], 1.1 / (occupancy.sum(0) + 0.2))


def sample(tables, rng, missing):
    states, codes, values, value = rng.permutation(3), [], [], -1
    for state in states:
        for _ in range(rng.geometric(tables.transition[state, LEAVE])):
            value = rng.choice(2, p=tables.movement[state, value])
            codes.append([rng.choice(4, p=stream[state, value]) for stream in tables.emission])
            values.append(MISSING if rng.random() < missing else value)
    return Example(free_chain(states, len(codes)), np.array(codes), np.array(values))


@pytest.mark.parametrize(("missing", "prior"), [(0.0, 0.1), (0.4, 0.1), (1.0, 0.1), (0.4, 5.0)])
def test_em_never_lowers_its_objective(missing, prior):
    rng = np.random.default_rng(5)
    truth, tables, objectives = random_tables(rng), random_tables(rng), []
    examples = [sample(truth, rng, missing) for _ in range(20)]
    for _ in range(25):
        tables, objective = em.step(tables, examples, prior)
        objectives.append(objective)
    assert np.diff(objectives).min() > -1e-9
    assert objectives[-1] > objectives[0] + 10


def test_em_recovers_the_tables_with_frames_missing():
    rng = np.random.default_rng(6)
    truth = random_tables(rng, spread=2.0)._replace(transition=np.tile([0.85, 0.15], (3, 1)))
    examples = [sample(truth, rng, 0.3) for _ in range(300)]
    found = em.fit(uniform_tables(2, 3, 2, 4), examples, tolerance=1e-6)
    assert np.abs(found.emission - truth.emission).mean() < 0.025
    assert np.abs(found.movement - truth.movement)[:, :2].mean() < 0.03


def test_a_long_unlikely_example_stays_finite():
    rng = np.random.default_rng(7)
    tables = Tables(*(table + 1e-12 for table in random_tables(rng, spread=0.05)))
    chain, counts = free_chain(rng.integers(3, size=200), 2000), zeros_like(tables)
    example = Example(chain, rng.integers(4, size=(2000, 2)), rng.integers(-1, 2, 2000))
    assert -1e6 < add_counts(tables, example, counts) < -1000
    assert counts.movement.sum() == pytest.approx(2000)


def test_a_chain_longer_than_its_frames_is_impossible():
    tables = uniform_tables(2, 3, 2, 4)
    example = Example(free_chain([0, 1, 2], 2), np.zeros((2, 2), np.int64), np.full(2, MISSING))
    assert log_likelihood(tables, example) == -np.inf
    with pytest.raises(SynfaceError, match="long enough"):
        em.fit(tables, [example])


def test_codebook_finds_clusters_and_skips_missing_rows():
    rng = np.random.default_rng(8)
    vectors = np.repeat([[5.0, 0.0], [-5.0, 1.0]], 200, axis=0) + rng.normal(0, 0.3, (400, 2))
    vectors[0, 1] = np.nan
    centres = fit_codebook(vectors, 2)
    np.testing.assert_allclose(centres, [[-5, 1], [5, 0]], atol=0.1)
    assert quantise(vectors, centres).tolist() == [MISSING] + [1] * 199 + [0] * 200


def test_codebook_larger_than_its_data():
    assert fit_codebook(np.array([[2.0], [1.0], [2.0]]), 4).ravel().tolist() == [1, 2, 2, 2]
