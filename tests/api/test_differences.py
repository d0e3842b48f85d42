"""`divided_differences` and `variations` against Lagrange's form of a divided difference."""

import math

import dask
import numpy as np
import pytest
import xarray as xr

from tests.designs import positions


def literal(t, x, order, dilation):
    """The difference of the window that starts at each sample, and that window's lag."""
    valid = sorted(np.flatnonzero(np.isfinite(t + x)), key=lambda i: t[i])
    differences, lags = np.full((2, len(t)), np.nan)
    for k in range(len(valid) - order * dilation):
        window = valid[k : k + order * dilation + 1 : dilation]
        terms = (x[i] / math.prod(t[i] - t[m] for m in window if m != i) for i in window)
        differences[window[0]] = sum(terms)
        lags[window[0]] = (t[window[-1]] - t[window[0]]) / order
    return differences, lags


def sample(kind):
    """Three curves, and the positions of their samples."""
    rng = np.random.default_rng(0)
    t = 20 + 7 * positions("even" if kind in ("even", "gaps") else "random", 40, rng)
    curves = xr.DataArray(rng.normal(size=(3, 40)), {"site": list("abc"), "x": t}, name="height")
    if kind in ("gaps", "per curve"):
        curves = curves.where(rng.random(curves.shape) > 0.2)
    if kind != "per curve":
        return curves, np.broadcast_to(t, curves.shape), {}
    depth = rng.permuted(np.outer([1, 30, 0.01], t), axis=1)
    depth[0, -5:] = np.nan
    return curves.assign_coords(depth=(curves.dims, depth)), depth, {"coord": "depth"}


KINDS = ["even", "uneven", "gaps", "per curve"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("order", "dilation"), [(1, 1), (2, 3), (4, 2)])
def test_differences_equal_the_formula(kind, order, dilation):
    curves, times, coord = sample(kind)
    result = curves.smooth.divided_differences("x", order=order, dilation=dilation, **coord)
    kept = 40 if coord else 40 - order * dilation
    expected = [
        literal(t, x, order, dilation)[0] for t, x in zip(times, curves.values, strict=True)
    ]
    np.testing.assert_allclose(result, np.array(expected)[:, :kept], rtol=1e-8)
    np.testing.assert_array_equal(result.x, curves.x[:kept])


@pytest.mark.parametrize("kind", KINDS)
def test_variations_equal_the_formula(kind):
    curves, times, coord = sample(kind)
    result = curves.smooth.variations("x", orders=(3, 1), dilations=(1, 5), **coord)
    assert result.sizes == {"site": 3, "order": 2, "dilation": 2}
    for site, t, x in zip("abc", times, curves.values, strict=True):
        for order, dilation in [(1, 1), (1, 5), (3, 1), (3, 5)]:
            differences, lags = literal(t, x, order, dilation)
            cell = result.sel(site=site, order=order, dilation=dilation)
            assert cell == pytest.approx(np.nanmean(differences**2), rel=1e-8)
            assert cell.lag == pytest.approx(np.nanmean(lags), rel=1e-8)


def both(curves, **options):
    return (
        curves.smooth.divided_differences("x", order=2, **options),
        curves.smooth.variations("x", **options),
    )


@pytest.mark.parametrize("kind", ["even", "uneven", "gaps"])
def test_the_order_of_samples_and_of_axes_does_not_matter(kind):
    curves = sample(kind)[0]
    shuffled = curves[:, np.random.default_rng(1).permutation(40)]
    for other in (curves[:, ::-1], shuffled, curves.T):
        for result, expected in zip(both(other), both(curves), strict=True):
            xr.testing.assert_allclose(result.transpose(*expected.dims), expected)
    assert both(curves.T)[0].dims == ("x", "site")


def test_labels_and_units_are_carried_and_the_input_is_kept():
    curves = sample("even")[0].assign_attrs(units="K")
    curves.x.attrs["units"] = "m"
    curves = curves.assign_coords(lat=("site", [1, 2, 3], {"units": "degrees_north"}))
    before = curves.copy(deep=True)
    differences, variations = both(curves)
    assert differences.name == "height" and differences.units == "K (m)-2"
    assert variations.lag.units == "m" and "x" not in variations.coords
    for result in (differences, variations):
        xr.testing.assert_identical(result.lat, curves.lat)
    xr.testing.assert_identical(curves, before)


def test_no_coordinate_means_unit_steps_and_integers_do_not_wrap():
    values = np.array([200, 3, 250, 0, 90], np.uint8)
    result = xr.DataArray(values, dims="x").smooth.divided_differences(order=2)
    np.testing.assert_allclose(result, np.diff(values.astype(float), 2) / 2)


def test_text_labels_count_as_their_numbers():
    curve = xr.DataArray([0.0, 4, 16, 36], {"x": ["900 nm", "902 nm", "904 nm", "906 nm"]})
    result = curve.smooth.divided_differences(order=1)
    np.testing.assert_allclose(result, [2, 6, 10])
    assert result.x.values.tolist() == ["900 nm", "902 nm", "904 nm"]


@pytest.mark.parametrize("days", [[0, 2, 4, 6, 8], [0, 1, 4, 6, 13]], ids=["even", "uneven"])
@pytest.mark.parametrize("kind", ["ns", "s", "timedelta", "360_day", "per curve"])
def test_time_axes_count_in_the_unit_asked_for(days, kind):
    labels = np.array(days, "m8[D]").astype("m8[ns]")
    if kind == "360_day":
        labels = xr.date_range("2001-02-25", periods=14, calendar=kind, use_cftime=True)[days]
    elif kind != "timedelta":
        labels = (np.datetime64("2001-02-25") + labels).astype("M8[s]" if kind == "s" else "M8[ns]")
    line = xr.DataArray(3.0 * np.array([days, days]), {"site": [0, 1], "x": labels})
    coord = {"coord": line.x.broadcast_like(line).rename("when")} if kind == "per curve" else {}
    for unit, per_day in (({}, 86400), ({"datetime_unit": "h"}, 24)):
        slopes = line.smooth.divided_differences("x", order=1, **unit, **coord)
        np.testing.assert_allclose(slopes[:, :4], 3 / per_day)
        result = line.smooth.variations("x", orders=1, dilations=1, **unit, **coord)
        np.testing.assert_allclose(result, (3 / per_day) ** 2)
        np.testing.assert_allclose(result.lag, per_day * days[-1] / 4)
        assert result.lag.units == unit.get("datetime_unit", "s")


def test_curves_without_a_window_give_nan():
    curves, _, coord = sample("per curve")
    curves[0] = np.nan
    curves.depth[1] = 5.0
    for result in both(curves, **coord):
        assert result[:2].isnull().all() and result[2].notnull().any()
    wide = curves[2].drop_vars("depth").smooth.variations(orders=2, dilations=(1, 30))
    assert wide.isnull().values.tolist() == [[False, True]]


@pytest.mark.parametrize("kind", KINDS)
def test_lazy_with_any_chunks(kind):
    curves, _, coord = sample(kind)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = both(curves.chunk(site=2, x=7), **coord)
    for result, expected in zip(lazy, both(curves, **coord), strict=True):
        assert result.chunks is not None
        xr.testing.assert_identical(result.compute(), expected)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("divided_differences", {"order": 0}, "order.*got 0"),
        ("divided_differences", {"order": 1, "dilation": 1.5}, "dilation.*got 1.5"),
        ("divided_differences", {"order": 4, "dilation": 10}, "41"),
        ("divided_differences", {"order": 1, "datetime_unit": "moon"}, "moon"),
        ("variations", {"orders": ()}, "orders"),
        ("variations", {"dilations": (2, 2)}, "different"),
    ],
)
def test_bad_calls_are_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(sample("even")[0].smooth, method)("x", **options)


def test_a_name_that_the_result_needs_is_refused():
    with pytest.raises(ValueError, match="rename"):
        sample("even")[0].rename(site="lag").smooth.variations("x")
