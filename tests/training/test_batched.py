"""The steps that run on the training device."""

import numpy as np
import pytest
import torch
from scipy import signal

from synface.recognition.features import make_front_end, push_audio
from synface.training.augment.mixing import Mix, render, stack_mixes
from synface.training.features import batch_features
from synface.training.recipe import load_recipe
from synface.training.run import make_trainer
from synface.training.training_data import RunPaths, load_training_data
from tests.helpers import FIXTURES

CPU = torch.device("cpu")


def test_the_features_are_the_engines(speech):
    audio = np.stack([speech[:48_000], 0.01 * speech[16_000:64_000] + 0.1])
    audio[0, 8000:12_000] = 0
    features = batch_features(torch.from_numpy(audio), [1.0, 0.93])
    for own, samples, warp in zip(features, audio, [1.0, 0.93], strict=True):
        assert np.abs(own.numpy() - push_audio(make_front_end(warp), samples).values).max() < 0.02


def test_each_example_of_a_batch_gets_only_its_own_parts(speech):
    rng = np.random.default_rng(0)
    voice = speech[:16_000]
    room, noise, tilt = (rng.normal(0, 0.1, n).astype(np.float32) for n in (900, 16_000, 5))
    mixes = [
        Mix(voice),
        Mix(voice, room, noise, tilt, 0.05),
        Mix(voice, level=0.01, is_rounded=True),
    ]
    plain, mixed, rounded = render(stack_mixes(mixes), CPU).numpy()
    wet = signal.lfilter(room, 1, voice)
    expected = signal.lfilter(tilt, 1, wet + wet.std() * noise)
    assert np.array_equal(plain, voice)
    assert np.abs(mixed - 0.05 * expected / expected.std()).max() < 1e-3
    assert rounded.std() == pytest.approx(0.01, rel=0.01) and not (rounded * 32768 % 1).any()


@pytest.fixture
def data(tmp_path):
    recipe = load_recipe(str(FIXTURES / "v1/run/recipe.yaml"))
    recipe.schedule.average_share = 1
    return load_training_data(recipe, RunPaths(FIXTURES / "v1/run", tmp_path))


def test_a_round_keeps_every_tensor_on_its_device(data):
    """torch's meta device refuses tensors from the CPU, as a GPU does, but computes nothing."""
    meta = torch.device("meta")
    trainer = make_trainer(data.rows.recipe, data.header, CPU)
    network = trainer.network.to(meta)
    examples = data.rows[0].finish(meta)
    logits, state = network(examples.features.transpose(0, 1), network.zero_state(len(examples[0])))
    targets = (part.transpose(0, 1) for part in examples[1:])
    trainer._objective.to(meta)(logits[0], *targets).backward()
    assert state.is_meta and network.input.weight.grad.is_meta


def test_the_result_is_the_mean_of_the_steps(data):
    recipe = data.rows.recipe
    trainer = make_trainer(recipe, data.header, CPU)
    groups = [data.rows[n].finish(CPU) for n in range(recipe.schedule.groups)]
    steps = [trainer.network.input.bias.detach().clone() for _ in trainer.train_round(0, groups)]
    assert not torch.equal(steps[0], steps[-1])
    torch.testing.assert_close(trainer.result().input.bias, torch.stack(steps).mean(0))
