"""Curves and comparisons that several test files use."""

import tracemalloc

import numpy as np
import xarray as xr

import xsmooth
from tests.designs import positions


def paths(nu=0.5, n=200, count=20, design="even", seed=0):
    rng = np.random.default_rng(seed)
    return xsmooth.simulate.fbm(positions(design, n, rng), nu, size={"curve": count}, rng=rng)


def mixed(n=300, design="even", seed=0):
    """Curves that need orders 2, 3 and 4."""
    return xr.concat([paths(nu, n, 8, design, seed) for nu in (0.3, 1.5, 2.5)], "curve")


def with_gaps(array, share=0.1, seed=1):
    return array.where(np.random.default_rng(seed).random(array.shape) > share)


def assert_same(actual, expected, tolerance=1e-9):
    """All result variables agree, whatever the labels and the order of dimensions."""
    actual = actual.compute()
    assert set(actual) == set(expected)
    for name, variable in expected.items():
        values = actual[name].transpose(*variable.dims).values
        np.testing.assert_allclose(values, variable, rtol=0, atol=tolerance, err_msg=name)


def raised(fit):
    """The names of a single curve's flags."""
    return {name for name, value in fit.smooth.decode_flags().items() if value}


def peak_of(call):
    """The result of `call`, and the most bytes that it held."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
