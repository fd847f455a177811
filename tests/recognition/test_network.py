import os
import subprocess
import sys

import pytest

from synface.recognition.features import make_front_end, push_audio
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.offline import head_logits
from synface.recognition.setup import pack_model
from tests.helpers import FIXTURES

EXACT_PRODUCT = """
import numba, numpy as np
from synface.recognition.simd import multiply, multiply_batch, multiply_pair, pack
rng = np.random.default_rng(0)
matrix = rng.integers(-127, 128, (128, 164)).astype(np.int8)
x = rng.integers(-127, 128, (6, 172)).astype(np.int8)
matrix[::9], matrix[1::9], x[1], x[3], x[4] = 127, -127, 127, -127, 127  # which may saturate
@numba.njit
def each(weights, x, one, two, four):
    multiply_pair(weights, 0, x, 3, 164, two)
    multiply(weights, len(weights) // 2, x, 1, 164, one)
    multiply_batch(weights, 0, x, 2, 164, four)
one, two, four = (np.zeros((rows, 64), np.int32) for rows in (1, 2, 4))
each(pack(matrix), x, one, two, four)
exact = x[:, :164].astype(int) @ matrix.T
assert (one == exact[1:2, 64:]).all() and (four == exact[2:, :64]).all()
assert (two == exact[3:5, :64]).all()
"""


@pytest.mark.parametrize("path", [BUNDLED_MODEL, FIXTURES / "v1/model.synface"])
def test_numba_matches_torch(path, speech):
    import torch  # only here, so that the other tests run without it

    from synface.training.export import import_weights
    from synface.training.network import TorchNetwork
    from synface.training.recipe import NetworkShape

    model, audio = load_model(path), speech[:80_000].copy()
    header = model.header
    network = TorchNetwork(NetworkShape(header.width, header.blocks, header.delays), header.outputs)
    import_weights(network, model)
    features = torch.from_numpy(push_audio(make_front_end(), audio)[0])
    with torch.no_grad():
        wanted = torch.cat(network(features[:, None], network.zero_state(1))[0], 1)[
            ..., : header.states
        ]
    got = torch.from_numpy(head_logits(pack_model(model), audio, 500)[:500])
    assert (got - wanted).std() < 0.02 * wanted.std()  # what rounding to 8 bits leaves
    assert (got.softmax(-1) - wanted.softmax(-1)).abs().sum(-1).mean() < 0.04


def cpus():
    """This CPU; one with no vector extensions; and AVX2 and SSSE3, if this one has them."""
    from llvmlite.binding import get_host_cpu_features

    yield {}
    yield {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    if get_host_cpu_features().get("avx2"):
        yield {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2"}
        yield {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "+ssse3,+sse4.2"}


@pytest.mark.parametrize("cpu", list(cpus()), ids=str)
def test_the_integer_product_is_exact_on_every_path(cpu):
    subprocess.run([sys.executable, "-c", EXACT_PRODUCT], env=os.environ | cpu, check=True)
