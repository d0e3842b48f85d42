"""Rows in vector registers, against NumPy."""

import numpy as np
import pytest
from numba import TypingError

from xsmooth.core.compilation import kernel
from xsmooth.core.simd import WIDTH, aligned_zeros, load, store


@kernel
def _combine(cube, rows, out):
    for i in range(cube.shape[0]):
        total = load(rows, i)
        for j in range(cube.shape[1]):
            total += load(cube, (i, j)) * load(rows, j) - load(rows, 0)
        store(out, i, total)


@pytest.mark.parametrize("combine", [_combine, _combine.function], ids=["compiled", "plain"])
def test_rows_are_those_of_numpy(combine):
    rng, (_, out) = np.random.default_rng(0), aligned_zeros((3,), (2,))
    cube, rows = rng.normal(size=(2, 3, WIDTH)), rng.normal(size=(3, WIDTH))
    expected = rows[:2] + (cube * rows).sum(axis=1) - 3 * rows[0]
    combine(cube, rows, out)
    np.testing.assert_allclose(out, expected, atol=1e-12)
    assert out.ctypes.data % 64 == 0


def test_an_array_of_another_type_is_refused():
    with pytest.raises(TypingError):
        _combine(np.zeros((2, 3, WIDTH), np.float32), *aligned_zeros((3,), (2,)))
