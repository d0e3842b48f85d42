"""Means are merged at wide dilations, and neither wide nor many dilations take much memory."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

from tests.samples import assert_same, paths, raised, with_gaps
from tests.studies import interval_means, score

WIDE = {"sampling": "mean", "dilations": (8, 32)}


@pytest.fixture(scope="module")
def white():
    return xr.DataArray(np.random.default_rng(0).normal(size=(60, 2000)), dims=("curve", "time"))


@pytest.mark.parametrize("design", ["even", "random"])
def test_wide_dilations_are_narrow_ones_of_coarser_means(design):
    array, bounds = interval_means(design, 0.3, 803, 4, np.random.default_rng(0))
    widths = bounds[:, 1] - bounds[:, 0]
    totals, spans = (
        part.coarsen(time=8, boundary="trim").sum() for part in (array * widths, widths)
    )
    edges = np.stack([bounds.values[:800:8, 0], bounds.values[7:800:8, 1]], axis=1)
    coarse = (totals / spans).assign_coords(time=edges.mean(axis=1))
    coarse_bounds = xr.DataArray(edges, {"time": coarse.time}, ("time", "side"))
    expected = coarse.smooth.estimate("time", sampling="mean", bounds=coarse_bounds)
    fit = array.smooth.estimate("time", bounds=bounds, **WIDE)
    assert_same(fit.drop_vars("n_obs"), expected.drop_vars("n_obs"), 1e-6)
    assert (fit.n_obs == 803).all()


CALLS = {
    "default": lambda a: a.smooth.estimate("time", **WIDE),
    "gaps": lambda a: with_gaps(a, 0.4).smooth.estimate("time", **WIDE),
    "median": lambda a: a.smooth.estimate("time", method="median", **WIDE),
    "no multiples": lambda a: a.smooth.estimate("time", sampling="mean", dilations=(7, 9)),
    "own positions": lambda a: a.smooth.estimate("time", coord=1.0 * a.time + a.curve, **WIDE),
    "pool": lambda a: a.smooth.estimate("time", pool="curve", **WIDE),
    "local": lambda a: a.smooth.local("time", window=1500, **WIDE),
    "local pool": lambda a: a.smooth.local("time", window=1500, pool="curve", **WIDE),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_white_noise_is_minus_a_half(white, call):
    nu = call(white).smoothness.values
    assert nu.mean() == pytest.approx(-0.5, abs=0.05)
    assert nu.max() < 0


@pytest.mark.parametrize(("nu", "bias"), [(0.5, 0.08), (1.5, 0.05), (2.5, 0.05)])
def test_gaps_in_the_boxes_of_smooth_curves_do_not_pass_for_noise(nu, bias):
    # Half the samples are missing, so the mean of a rough curve's box is itself uncertain.
    array, bounds = interval_means("gappy", nu, 1500, 50, np.random.default_rng(0))
    assert abs(score(array.smooth.estimate("time", bounds=bounds, **WIDE), nu).bias) < bias


def test_too_few_boxes(white):
    assert raised(white[0, :100].smooth.estimate("time", **WIDE)) == {"too_few"}


@pytest.mark.parametrize(
    "options", [{"dilations": (1, 2000)}, {"method": "kent-wood", "dilations": range(1, 49)}]
)
def test_memory_stays_small_and_the_interval_holds(options):
    array = paths(0.5, 10_000, 200)
    array[0].smooth.estimate(dilations=(1, 5))  # compiling is not to be counted
    tracemalloc.start()
    array[0].smooth.estimate(**options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert 0.91 <= score(array.smooth.estimate("time", **options), 0.5).coverage <= 0.99
