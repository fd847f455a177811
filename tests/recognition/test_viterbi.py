"""The decoder against a dense Viterbi and against enumeration, built from the paper's formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synface.recognition.model import BUNDLED_MODEL, Model, ModelHeader, load_model
from synface.recognition.settings import DecoderSettings
from synface.recognition.viterbi import decode, make_loop, make_viterbi

VISEMES = {"SIL": "sil", "AA": "aa", "AH": "aa", "P": "PP"}
STATES = 3 * len(VISEMES)


def toy(seed):
    rng, count = np.random.default_rng(seed), len(VISEMES)
    arrays = {
        "priors": rng.dirichlet(np.ones(STATES) * 5),
        "stay": rng.uniform(0.2, 0.8, STATES),
        "bigram": rng.dirichlet(np.ones(count), count),
        "similarity": rng.random((count, count)),
        "penalties": rng.normal(size=(count, count)),
    }
    header = ModelHeader(list(VISEMES), VISEMES, {}, 32, ["lstm"], [0])
    return Model(header, {name: a.astype(np.float32) for name, a in arrays.items()}), rng


def transitions(model, settings):
    arrays, matrix = model.arrays, np.full((STATES, STATES), -np.inf)
    extra = {
        "similarity": arrays["similarity"] - arrays["similarity"].mean(),
        "learned": arrays["penalties"],
    }.get(settings.dynamic, np.zeros((4, 4)))
    for state in range(STATES):
        matrix[state, state], leave = np.log([arrays["stay"][state], 1 - arrays["stay"][state]])
        if state % 3 < 2:
            matrix[state, state + 1] = leave
            continue
        for phone in range(len(VISEMES)):
            chance = arrays["bigram"][state // 3, phone] if settings.grammar == "bigram" else 1 / 4
            penalty = settings.penalty + settings.dynamic_weight * extra[state // 3, phone]
            matrix[state, 3 * phone] = leave + settings.grammar_factor * np.log(chance) - penalty
    return matrix


def emissions(model, settings, logits):
    logits = logits + settings.rest_bonus * (np.arange(STATES) == 1)
    return settings.acoustic_scale * (
        logits - settings.prior_weight * np.log(model.arrays["priors"])
    )


def viterbi(matrix, scores, extras=None):
    entering = np.outer(np.arange(STATES) % 3 == 2, np.arange(STATES) % 3 == 0)
    best, pointers = np.zeros(STATES), []
    for t, frame in enumerate(scores):
        options = best[:, None] + matrix - (0 if extras is None else extras[t] * entering)
        pointers.append(options.argmax(axis=0))
        best = options.max(axis=0) + frame
    path = [best.argmax()]
    for pointer in pointers[:0:-1]:
        path.append(pointer[path[-1]])
    return path[::-1]


def every_path(matrix, scores):
    """For each frame, all paths up to it with their scores."""
    paths = [((state,), matrix[:, state].max() + scores[0, state]) for state in range(STATES)]
    yield paths
    for frame in scores[1:]:
        paths = [
            ((*path, after), score + matrix[path[-1], after] + frame[after])
            for path, score in paths
            for after in np.flatnonzero(np.isfinite(matrix[path[-1]]))
        ]
        yield paths


def decoded(model, settings, logits):
    rows = logits.astype(np.float32).reshape(len(logits), -1, STATES)
    return list(decode(make_viterbi(make_loop(model, settings, VISEMES), settings), rows))


tunings = st.builds(
    DecoderSettings,
    penalty=st.floats(-2, 6),
    grammar=st.sampled_from(["uniform", "bigram"]),
    grammar_factor=st.floats(0, 2),
    dynamic=st.sampled_from(["static", "similarity", "learned"]),
    dynamic_weight=st.floats(-2, 2),
    acoustic_scale=st.floats(0.5, 2),
    rest_bonus=st.floats(-1, 2),
    prior_weight=st.floats(0, 1),
)
seeds = st.integers(0, 10_000)


@given(seeds, tunings, st.sampled_from([1, 2, 19, 20, 21, 300, 1500]))
def test_unlimited_look_ahead_is_viterbi(seed, settings, frames):
    model, rng = toy(seed)
    logits, settings = (
        2 * rng.normal(size=(frames, STATES)),
        replace(settings, look_ahead="unlimited"),
    )
    wanted = viterbi(transitions(model, settings), emissions(model, settings, logits))
    assert decoded(model, settings, logits) == wanted


@given(seeds, tunings, st.integers(0, 7))
def test_limited_look_ahead_is_the_best_path_so_far(seed, settings, look_ahead):
    model, rng = toy(seed)
    logits, settings = 2 * rng.normal(size=(6, STATES)), replace(settings, look_ahead=look_ahead)
    paths = every_path(transitions(model, settings), emissions(model, settings, logits))
    best = [max(options, key=lambda option: option[1])[0] for options in paths]
    assert decoded(model, settings, logits) == [best[min(t + look_ahead, 5)][t] for t in range(6)]


@given(seeds, st.integers(0, 3), st.floats(0, 2))
def test_deciding_by_viseme_sums_the_survivors(seed, look_ahead, margin):
    model, rng = toy(seed)
    logits = rng.normal(size=(6, STATES))
    settings = DecoderSettings(look_ahead=look_ahead, decide="viseme", margin=margin)
    paths, names, shown = (
        list(every_path(transitions(model, settings), logits)),
        [*VISEMES.values()],
        None,
    )
    for t, state in enumerate(decoded(model, settings, logits)):
        ordered = sorted(paths[min(t + look_ahead, 5)], key=lambda option: option[1])
        votes = dict.fromkeys(names, 0.0)
        for path, score in {path[-1]: (path, score) for path, score in ordered}.values():
            votes[names[path[t] // 3]] += np.exp(score + margin * (names[path[t] // 3] == shown))
        shown = max(votes, key=votes.get)
        assert names[state // 3] == shown


@given(seeds, st.integers(1, 3))
def test_peeking_at_true_frames_is_look_ahead(seed, peek):
    model, rng = toy(seed)
    logits = 2 * rng.normal(size=(60, STATES))
    stacked = np.stack([logits[k : 50 + k] for k in range(peek + 1)], axis=1)
    wanted = decoded(model, DecoderSettings(look_ahead=peek), logits)[:50]
    assert decoded(model, DecoderSettings(peek=peek), stacked) == wanted


@given(seeds, st.floats(-3, 3))
def test_the_entropy_penalty_follows_each_frame(seed, weight):
    model, rng = toy(seed)
    logits = 2 * rng.normal(size=(80, STATES))
    phones = np.exp(logits).reshape(80, -1, 3).sum(axis=2)
    phones /= phones.sum(axis=1, keepdims=True)
    settings = DecoderSettings(look_ahead="unlimited", dynamic="entropy", dynamic_weight=weight)
    extras = -weight * (phones * np.log(phones)).sum(axis=1)
    assert decoded(model, settings, logits) == viterbi(transitions(model, settings), logits, extras)


@pytest.mark.parametrize(
    ("after", "onset"), [([0.02, 0.02, 0.02, 0.94], 20), ([0.01, 0.35, 0.63, 0.01], None)]
)
def test_the_divergence_penalty_holds_back_only_a_similar_segment(after, onset):
    model, _ = toy(0)
    logits = np.log([[0.01, 0.63, 0.35, 0.01]] * 20 + [after] * 20).repeat(3, axis=1)
    settings = DecoderSettings(
        look_ahead="unlimited", penalty=-20, dynamic="divergence", dynamic_weight=50
    )
    phones = np.array(decoded(model, settings, logits)) // 3
    assert (np.flatnonzero(np.diff(phones)) + 1).tolist() == ([onset] if onset else [])


def test_unlimited_look_ahead_goes_on_when_survivors_never_agree():
    model, _ = toy(0)
    model.arrays["stay"][:] = 0.999
    logits = np.zeros((3000, STATES))
    logits[:, 4] = 1e-4
    assert set(decoded(model, DecoderSettings(look_ahead="unlimited", penalty=50), logits)) == {4}


def test_with_the_whole_vote_the_posteriors_alone_choose_the_viseme():
    model, rng = load_model(BUNDLED_MODEL), np.random.default_rng(0)
    settings = DecoderSettings(look_ahead=3, penalty=9, decide="viseme", posterior_share=1.0)
    loop = make_loop(model, settings, model.header.visemes)
    logits = rng.normal(0, 3, (200, 1, model.header.states)).astype(np.float32)
    odds = np.exp(logits[:, 0]) @ np.eye(15)[loop.visemes.repeat(3)]
    assert (loop.visemes[decode(make_viterbi(loop, settings), logits) // 3] == odds.argmax(1)).all()


def test_a_closure_must_lead_by_its_margin():
    model, rng = load_model(BUNDLED_MODEL), np.random.default_rng(0)
    settings = DecoderSettings(decide="viseme", posterior_share=1.0, closure_margin=0.5)
    loop = make_loop(model, settings, model.header.visemes)
    logits = rng.normal(0, 3, (400, 1, model.header.states)).astype(np.float32)
    nats = np.log(np.exp(logits[:, 0]) @ np.eye(15)[loop.visemes.repeat(3)])
    lead = nats[:, 1] - np.delete(nats, 1, axis=1).max(axis=1)
    is_shut = loop.visemes[decode(make_viterbi(loop, settings), logits) // 3] == 1
    assert (is_shut == (lead > 0.5)).all()
    assert 0 < is_shut.sum() < (lead > 0).sum()
