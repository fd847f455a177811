"""The 16-bit layers against torch's own."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from synface.recognition.features import FEATURES
from synface.training import integer_layers, integer_matmul
from synface.training.network import TorchNetwork
from synface.training.recipe import NetworkShape

sizes = st.sampled_from([1, 2, 3, 15, 16, 17, 65, 147, 385, 800])


@settings(deadline=None, max_examples=60)
@given(sizes, sizes, sizes, st.sampled_from([0, 1e-9, 1, 1e6]))
def test_products_of_any_shape_and_scale(rows, depth, columns, scale):
    generator = torch.Generator().manual_seed(rows + depth)
    left = scale * torch.randn(rows, depth, generator=generator)
    right = torch.randn(depth, columns, generator=generator)
    other = np.zeros((rows, columns), np.float32)
    integer_matmul.add_transposed_product(left.T.contiguous().numpy(), right.numpy(), other)
    for got in (integer_layers.matmul(left, right), torch.from_numpy(other)):
        torch.testing.assert_close(got, left @ right, rtol=0, atol=0.01 * scale * depth**0.5)


def test_the_largest_sums_do_not_overflow():
    left, right = np.ones((5, 2000), np.float32), -np.ones((2000, 20), np.float32)
    other = np.zeros((5, 20), np.float32)
    integer_matmul.add_transposed_product(left.T.copy(), right, other)
    assert other == pytest.approx(left @ right)
    got = integer_layers.matmul(*map(torch.from_numpy, (left, right)))
    assert got.numpy() == pytest.approx(left @ right)


def test_a_fault_is_not_rounded_away():
    left = torch.ones(4, 4)
    left[1, 1] = torch.nan
    assert integer_layers.matmul(left, torch.ones(4, 4))[1].isnan().all()


def test_the_network_gives_the_same_outputs_state_and_gradients(monkeypatch):
    torch.manual_seed(0)
    network, found = TorchNetwork(NetworkShape(64, ["lstm", "mlp", "lstm"], [0, 1]), 21), []
    features, state = torch.randn(40, 7, FEATURES), torch.randn(3, 2, 7, 64) / 2
    wanted = torch.randn(2, 40, 7, 21)
    for in_integers in (False, True):
        monkeypatch.setattr(integer_layers, "are_faster", lambda it=in_integers: it)
        logits, after = network(features, state)
        loss = (torch.stack(logits) - wanted).square().mean()
        found.append([*logits, after, *torch.autograd.grad(loss, list(network.parameters()))])
    for exact, rounded in zip(*found, strict=True):
        assert 0 < (exact - rounded).norm() < 0.04 * exact.norm()
