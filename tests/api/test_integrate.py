import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsmooth import estimate, integrate
from xsmooth.simulate import fbm

METHODS = pytest.mark.parametrize("method", ["kriging", "lagrange"])


@pytest.fixture(scope="module")
def waves():
    """k sin(x) on [0, pi], unevenly sampled."""
    x = xr.DataArray(np.pi * np.linspace(0, 1, 90) ** 1.3, dims="x", attrs={"units": "m"})
    k = xr.DataArray([1.0, 2, 3], {"k": [1, 2, 3]})
    waves = (k * np.sin(x)).assign_coords(x=x, site="A").rename("flux")
    return waves.drop_attrs(deep=False).assign_attrs(units="W/m", long_name="flux")


@METHODS
def test_names_units_and_value(waves, method):
    found = integrate(waves, "x", method=method)
    xr.testing.assert_allclose(found, 2.0 * waves.k, rtol=1e-7)
    assert (found.name, found.attrs) == ("flux", {"units": "(W/m) m", "long_name": "flux"})
    assert integrate(waves.astype("f4"), "x", method=method).dtype == np.float32


def test_xarrays_ways_to_name_the_axis(waves):
    data = waves.assign_coords(y=2 * waves.x)
    for arguments in ({"dim": "y"}, {"coord": "y"}, {"dim": "x", "coord": "y"}, {"coord": data.y}):
        np.testing.assert_allclose(integrate(data, **arguments), 4 * waves.k, rtol=1e-7)
    assert integrate(xr.DataArray([1, 2, 4], dims="i"), coord="i").item() == pytest.approx(
        4.5, 1e-14
    )


@METHODS
def test_the_sign_follows_the_limits_not_the_order(waves, method):
    shuffled = waves.isel(x=np.random.default_rng(0).permutation(90))
    for data in (waves[:, ::-1], shuffled):
        np.testing.assert_allclose(integrate(data, "x", method=method), 2 * waves.k, rtol=1e-7)
        found = integrate(data, "x", method=method, limits=(2, 0.5))
        np.testing.assert_allclose(found, (np.cos(2) - np.cos(0.5)) * waves.k, rtol=1e-7)


def test_limits(waves):
    stop = xr.DataArray([1.0, np.nan, 4], {"k": [1, 2, 3]})
    found, errors = integrate(waves, "x", limits=(None, stop), return_stderr=True)
    np.testing.assert_allclose(found, [1 - np.cos(1), np.nan, np.nan], rtol=1e-7)
    assert errors.notnull().values.tolist() == [True, False, False]
    assert integrate(waves[0], limits=(1, 1)) == 0
    narrow, error = integrate(waves[0], limits=(1, 1 + 1e-6), return_stderr=True)
    assert narrow == pytest.approx(1e-6 * np.sin(1)) and error < 1e-12
    beyond = integrate(waves[0], limits=(-0.05, 3.2), extrapolate=True)
    assert beyond == pytest.approx(np.cos(0.05) - np.cos(3.2), abs=1e-5)


@METHODS
def test_missing_values_are_never_zero(waves, method):
    data = waves.copy()
    data[0, 30:36], data[1, -2:], data[2] = np.nan, np.nan, np.nan
    np.testing.assert_allclose(integrate(data, "x", method=method), [2, np.nan, np.nan], rtol=1e-5)
    found = integrate(data, "x", method=method, extrapolate=True)
    np.testing.assert_allclose(found, [2, 4, np.nan], rtol=1e-4)
    assert np.isnan(integrate(data[2], weight=np.zeros_like, limits=(1, 1)))
    assert np.isnan(integrate(data[0, :1]))
    own_span = integrate(data, "x", method=method, coord=data.x.where(data.notnull()))
    np.testing.assert_allclose(own_span, [2, 2 - 2 * np.cos(data.x[-3]), np.nan], rtol=1e-5)


@METHODS
def test_short_curves_take_the_trapezoid_rule(waves, method):
    short = waves[:, ::10]
    xr.testing.assert_allclose(integrate(short, "x", method=method), short.integrate("x"))


@METHODS
def test_weights(waves, method):
    def check(weight, expected, data=waves, rtol=1e-6):
        found = integrate(data, "x", weight=weight, method=method)
        np.testing.assert_allclose(found, expected * waves.k, rtol=rtol)

    for function, expected in ((np.sin, np.pi / 2), (np.square, np.pi**2 - 4)):
        check(function, expected)
        check(function(waves.x), expected)
        check(function(waves.x), expected, waves[:, ::-1])
        check(function(waves.x) * waves.k, expected * waves.k, waves.chunk(k=1))
    check(lambda x: 3, 6)
    check(waves.k, 2 * waves.k)
    check(lambda x: 1 / np.sin(x), np.pi, rtol=1e-5)
    mask = waves.x < 1
    inside, outside = waves.x[mask].max(), waves.x[~mask].min()
    check(mask, 1 - np.cos(float(inside + outside) / 2), rtol=1e-3)
    assert integrate(waves, "x", weight=np.cos(waves.x)).units == "(W/m) m"


def test_a_weight_is_used_inside_gaps():
    data = xr.DataArray(np.ones(101), {"x": np.linspace(0, 1, 101)})
    peak = np.exp(-(((data.x - 0.5) / 0.05) ** 2))
    found = integrate(data.where(abs(data.x - 0.5) > 0.3), weight=peak)
    assert found == pytest.approx(0.05 * np.sqrt(np.pi), rel=1e-6)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2000-01-01", periods=5, unit="ns"),
        pd.date_range("2000-01-01", periods=5, unit="s"),
        xr.date_range("2000-01-01", periods=5, calendar="360_day"),
    ],
)
def test_time(labels):
    rate = xr.DataArray(np.full(5, 2.0), {"time": labels}, attrs={"units": "mm"})
    assert integrate(rate, datetime_unit="h") == pytest.approx(192)
    found = integrate(rate, datetime_unit="D", limits=("2000-01-01T12", labels[3]))
    assert (found, found.units) == (pytest.approx(5), "mm d")
    late = integrate(rate, datetime_unit="D", weight=lambda t: t > rate.time.values[3])
    assert late == pytest.approx(2)
    with pytest.raises(ValueError, match=r"time axis.*'D', 'h'"):
        integrate(rate)
    with pytest.raises(ValueError, match="'M' is not one of"):
        integrate(rate, datetime_unit="M")


def test_own_positions_chunks_and_an_earlier_fit():
    rng = np.random.default_rng(0)
    paths = fbm(150, 1.4, size={"curve": 6}, rng=rng).where(rng.random((6, 150)) > 0.03)
    options = {"weight": np.exp, "limits": (0.1, 0.85), "return_stderr": True}
    expected = integrate(paths, "time", **options)
    lazy = paths.chunk(time=40, curve=4)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        results = [
            integrate(lazy, "time", **options),
            integrate(lazy, "time", coord=paths.time.broadcast_like(paths).chunk(), **options),
            integrate(paths.T, "time", **options),
        ]
        fixed = integrate(lazy, "time", smoothness=estimate(lazy, "time"), **options)
    assert (abs(fixed[0] - expected[0]) < expected[1]).all()
    for values, errors in results:
        xr.testing.assert_allclose(values, expected[0], rtol=1e-9)
        xr.testing.assert_allclose(errors, expected[1], rtol=1e-3)


def test_graphs_can_be_sent_to_workers(waves):
    lazy = integrate(waves.chunk(k=2), "x", weight=np.sin)
    lazy.compute()  # fills the memo of rules, which is not sent along
    np.testing.assert_allclose(pickle.loads(pickle.dumps(lazy)), np.pi / 2 * waves.k)


def test_dates_that_differ_per_curve():
    start = np.array(["2000-01-01", "2010-01-01"], "M8[s]")[:, None]
    dates = xr.DataArray(start + 86400 * np.array([[0, 1, 3], [0, 2, 8]]), dims=["buoy", "obs"])
    ones = xr.ones_like(dates, dtype=float)
    np.testing.assert_allclose(integrate(ones, "obs", coord=dates, datetime_unit="D"), [3, 8])
    options = {"datetime_unit": "D", "weight": lambda t: t > np.datetime64("2005")}
    np.testing.assert_allclose(integrate(ones, "obs", coord=dates, **options), [0, 8])


def test_argo_heat_content(data_dir):
    with xr.open_dataset(data_dir / "5900446_prof.nc") as ds:
        options = {"coord": ds.PRES, "limits": (20, 700)}
        found, errors = integrate(ds.TEMP, "N_LEVELS", return_stderr=True, **options)
        trapezoid = integrate(ds.TEMP, "N_LEVELS", smoothness=0.5, **options)
    assert found.notnull().mean() > 0.9
    assert abs(found / trapezoid - 1).max() < 0.01
    assert 0 < (errors / found).median() < 0.005


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"datetime_unit": "s"}, ValueError, "are numbers"),
        ({"limits": 1}, ValueError, "pair"),
        ({"limits": (0, np.inf)}, ValueError, "finite label"),
        ({"limits": (0, [1, 2])}, ValueError, "one finite label"),
        ({"limits": (0, np.datetime64("2000"))}, TypeError, "must be numbers"),
        ({"weight": np.ones(90)}, TypeError, "function or a DataArray"),
        ({"weight": xr.DataArray([1, 2], {"x": [0, 1]})}, ValueError, "not given at the samples"),
        ({"weight": xr.DataArray([1, 2], dims="z")}, ValueError, "dimension 'z'"),
        ({"weight": lambda x: x[:3]}, ValueError, "one real number for each"),
    ],
)
def test_bad_calls(waves, arguments, error, message):
    with pytest.raises(error, match=message):
        integrate(waves, "x", **arguments)


def test_packed_values_are_refused(waves):
    with pytest.raises(ValueError, match="still packed"):
        integrate(waves.assign_attrs(add_offset=273.0), "x")
