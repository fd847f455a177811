import pickle

import numba
import numpy as np
import pytest

from synface._support.structs import Matrix, Struct


class Inner(Struct):
    table: Matrix[np.float32]
    is_on: bool = False


class Outer(Struct):
    inner: Inner
    total: float = 0.5
    steps: int = 0


@numba.njit
def add_up(outer):
    outer.total += outer.inner.table[1].sum()
    outer.steps -= 1
    outer.inner.is_on = not outer.inner.is_on
    outer.inner.table[0, 2] = 9


def test_python_and_kernels_share_fields_and_a_copy_shares_none():
    outer = Outer(inner=Inner(table=np.arange(6, dtype=np.float32).reshape(2, 3)), steps=7)
    copy = pickle.loads(pickle.dumps(outer))
    add_up(outer)
    assert (outer.total, outer.steps, outer.inner.is_on, outer.inner.table[0, 2]) == (12.5, 6, 1, 9)
    assert (copy.total, copy.steps, copy.inner.is_on, copy.inner.table[0, 2]) == (0.5, 7, 0, 2)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"table": np.zeros((2, 2))},
        {"table": np.zeros(2, "f4")},
        {"table": np.zeros((2, 3), "f4").T},
    ],
)
def test_what_a_kernel_would_misread_is_refused(fields):
    with pytest.raises(TypeError, match="table"):
        Inner(**fields)


def test_compiled_code_sees_an_array_that_python_has_replaced():
    outer = Outer(inner=Inner(table=np.zeros((1, 3), np.float32)), steps=7)
    outer.inner.table = np.arange(6, dtype=np.float32).reshape(2, 3)
    add_up(outer)
    assert outer.total == 12.5
    with pytest.raises(TypeError, match="table"):
        outer.inner.table = np.zeros((2, 3))
