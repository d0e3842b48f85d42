import numpy as np
import pytest
import xarray as xr

import xsmooth
from benchmarks import accuracy
from tests.designs import positions
from tests.samples import assert_same, paths, raised


@pytest.mark.parametrize("nu", [0.3, 1.5, 2.5])
def test_short_random_curves_of_any_amplitude(nu):
    rng = np.random.default_rng(0)
    t = np.array([positions("random", 40, rng) for _ in range(25)]).repeat(20, axis=0)
    x = np.concatenate([xsmooth.simulate.fbm(row, nu, size={"c": 20}, rng=rng) for row in t[::20]])
    stack = xr.DataArray(x, {"t": (("curve", "i"), t)}, ("curve", "i"))
    scaled = stack * 10 ** rng.uniform(-2, 2, (500, 1))
    fit = scaled.smooth.estimate("i", coord="t", pool="curve")
    assert fit.smoothness == pytest.approx(nu, abs=0.05)
    assert (fit.n_obs, fit.flag) == (20000, 0)
    assert_same(stack.smooth.estimate("i", coord="t", pool="curve"), fit, 1e-6)


@pytest.mark.parametrize("n", [10, 40])
def test_interval_covers_even_below_the_length_one_curve_needs(n):
    stack = xsmooth.simulate.fbm(n, 0.5, size={"pool": 400, "curve": 100}, rng=0)
    score = accuracy.score(stack.smooth.estimate("time", pool="curve"), 0.5)
    assert abs(score.bias) < 0.01
    assert 0.92 <= score.coverage <= 0.98


@pytest.mark.parametrize(
    "options",
    [{"p": 1}, *({"method": m} for m in ("kent-wood", "median", "likelihood", "blanke-vial"))],
    ids=str,
)
def test_every_method_pools(options):
    fit = paths(1.4, 200, 100).smooth.estimate("time", pool="curve", **options)
    assert fit.smoothness == pytest.approx(1.4, abs=0.04)
    assert 0.003 < fit.stderr < 0.02
    assert fit.derivatives == 1


def test_the_interval_is_the_spread_between_curves():
    stack = xr.concat([paths(nu, 2000, 10, seed=i) for i, nu in enumerate((0.2, 0.8))], "curve")
    single = stack.smooth.estimate("time").smoothness
    fit = stack.smooth.estimate("time", pool="curve")
    assert fit.smoothness == pytest.approx(float(single.mean()), abs=2e-3)
    assert fit.stderr == pytest.approx(float(single.std(ddof=1)) / 20**0.5, rel=0.01)


def test_dimensions_and_bad_curves():
    cube = xsmooth.simulate.fbm(100, 0.5, size={"a": 3, "b": 4, "c": 5}, rng=0)
    cube = cube.assign_coords(b=list("wxyz"), c=np.arange(5))
    cube[0, 0], cube[1, 0], cube[:, 1], cube[:, 2] = np.nan, 1.0, np.nan, 2.0
    fit = cube.smooth.estimate("time", pool=["c", "a"])
    assert set(fit.coords) == {"b"}
    assert_same(fit.isel(b=0), cube[2, 0].smooth.estimate("time", pool=...))
    assert [raised(fit.isel(b=i)) for i in (1, 2)] == [{"too_few"}, {"degenerate"}]
    assert_same(cube.chunk(a=2, b=3, c=2).smooth.estimate("time", pool=["c", "a"]), fit)


def test_a_pool_of_one_still_has_an_interval():
    array = paths(n=1000, count=1)
    fit, alone = array.smooth.estimate("time", pool="curve"), array[0].smooth.estimate()
    assert fit.smoothness == pytest.approx(float(alone.smoothness), abs=0.005)
    assert fit.stderr == pytest.approx(float(alone.stderr), rel=0.3)
