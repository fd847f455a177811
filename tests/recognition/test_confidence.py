from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
import torch

import synface
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.features import make_front_end, push_audio
from synface.training.export import import_weights
from synface.training.network import TorchNetwork
from synface.training.recipe import NetworkShape
from tests.helpers import hear


def by_the_paper(model, phone, logits):
    """The five measures for frames of head outputs, straight from the definitions."""
    header, number = model.header, model.header.phones.index(phone)
    states = logits[:, : header.states].log_softmax(1).numpy()
    posterior = np.exp(states[:, 3 * number : 3 * number + 3]).sum(axis=1)
    joint, at = dict.fromkeys(header.phones, 0.0), header.states
    for classes in header.articulation.values():
        summed = logits[:, at : at + len(classes)].log_softmax(1).sum(0)
        for value, members in zip(summed.tolist(), classes.values(), strict=True):
            joint |= {member: joint[member] + value for member in members}
        at += len(classes)
    equation_11 = joint[phone] - np.logaddexp.reduce(list(joint.values()))
    likelihoods, frames = states - np.log(model.arrays["priors"]), len(logits)
    paths = combinations_with_replacement(range(3 * number, 3 * number + 3), frames)
    ratio = (
        max(likelihoods[range(frames), path].sum() for path in paths)
        - likelihoods.max(axis=1).sum()
    )
    return [
        posterior.mean(),
        posterior.max(),
        posterior[-1],
        *np.exp(np.array([equation_11, ratio]) / frames),
    ]


def test_the_measures_follow_the_paper(recognizer, speech):
    model, audio = pipeline_of(recognizer).setup.model, speech[:64_000].copy()
    header = model.header
    network = TorchNetwork(NetworkShape(header.width, header.blocks, header.delays), header.outputs)
    import_weights(network, model)
    features = torch.from_numpy(push_audio(make_front_end(), audio)[0])
    with torch.no_grad():
        heads = [head[:, 0] for head in network(features[:, None], network.zero_state(1))[0]]
    onsets, errors = [], []
    engine = pipeline_of(recognizer).engine(16_000, is_detailed=True)

    def on_step(decided):
        own, ended = (
            decided.onsets.measures[:, :5].copy(),
            decided.onsets.ended_measures[:, :5].copy(),
        )
        onsets.extend(zip(engine.take_events(), own, ended, strict=False))

    engine.push(audio, on_step)
    for (event, early, _), (after, _, late) in pairwise(onsets[1:]):
        start, end = round(100 * event.time), round(100 * after.time)
        heard = torch.stack([heads[4 - k][start + 4] for k in range(4)])  # nothing past 50 ms
        errors.append(early - by_the_paper(model, event.phone, heard))
        errors.append(late - by_the_paper(model, event.phone, heads[4][start + 4 : end + 4]))
    assert len(errors) > 40
    assert np.abs(errors).mean(axis=0).max() < 0.015


def test_articulation_is_open_to_callers(recognizer, speech):
    events = hear(recognizer, speech)
    for event in events:
        assert list(event.articulation) == ["voicing", "rounding", "front_back", "manner", "place"]
        assert [sum(v.values()) for v in event.articulation.values()] == pytest.approx(
            [1] * 5, abs=1e-3
        )

    def mean(viseme, group, value):
        return np.mean([e.articulation[group][value] for e in events if e.viseme == viseme])

    assert mean("ou", "rounding", "rounded") > 0.5 > 0.2 > mean("ih", "rounding", "rounded")
    assert mean("PP", "place", "labial") > 0.5 > 0.2 > mean("SS", "place", "labial")


@pytest.mark.parametrize("latency", [20, 50, None])
def test_noise_lowers_confidence(speech, latency):
    recognizer = synface.Recognizer(latency)
    noisy = speech + 0.06 * np.random.default_rng(0).standard_normal(len(speech))
    means = []
    for audio in (speech, noisy):
        stream = recognizer.lips()
        update = stream.push(audio)
        means.append(
            [np.mean([x.confidence for x in xs]) for xs in (update.events, update.segments)]
        )
    assert (np.subtract(*means) > 0.08).all()
