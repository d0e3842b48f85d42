import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xsmooth
from tests.samples import paths, with_gaps

matplotlib.use("Agg")


@pytest.fixture
def ax():
    return Figure().subplots()


def texts(ax):
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    return "\n".join(text.get_text() for text in [*ax.texts, *legend])


def test_points_are_in_the_datas_units_and_the_line_has_the_fitted_slope(ax):
    curve = paths(n=1000, count=1)[0].assign_attrs(units="K")
    curve = curve.assign_coords(time=pd.date_range("2001", periods=1000, freq="6h"))
    assert curve.smooth.plot(ax=ax) is ax
    points, line = ax.lines
    assert points.get_xydata()[0] == pytest.approx([6, np.mean(np.diff(curve, 2) ** 2)])
    slope = np.polyfit(*np.log(line.get_xydata().T), 1)[0]
    assert slope == pytest.approx(2 * float(curve.smooth.estimate().smoothness))
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "lag in time [hours]")
    assert "(K)²" in ax.get_ylabel()
    assert "scales used" in texts(ax)
    assert "no flags" in texts(ax)


@pytest.mark.parametrize("own", [False, True])
def test_uneven_curves_lie_on_the_theoretical_line(ax, own):
    stack = with_gaps(paths(n=1000, count=100, design="random"), 0.3).chunk(curve=50)
    stack.smooth.plot("time", ax=ax, coord=stack.time.broadcast_like(stack) if own else None)
    lags, levels = ax.lines[0].get_xydata()[:6].T
    np.testing.assert_allclose(levels, 2 * lags, rtol=0.06)  # Brownian motion
    assert "median of 100 curves" in texts(ax)


def test_lags_start_at_the_median_step(ax):
    curve = paths(n=100, count=1)[0].assign_coords(time=np.geomspace(1, 1000, 100))
    curve.smooth.plot(ax=ax)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(np.median(np.diff(curve.time)))


def test_words_and_tick_labels_fit_small_axes():
    ax = Figure((3.2, 3)).subplots()
    paths(2.5, n=60, count=1)[0].smooth.plot(ax=ax, max_derivatives=0)
    assert "lower" in texts(ax)
    assert ax.texts[0].get_window_extent().x0 >= ax.bbox.x0
    boxes = [t.get_window_extent() for t in ax.get_xticklabels(which="both") if t.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_flags_in_words_and_no_estimate(ax):
    stack = paths(count=4)
    stack[0] = 1.0
    stack.smooth.plot("time", ax=ax)
    assert "1 of 4: constant" in texts(ax)
    ax.clear()
    stack[0].smooth.plot(ax=ax)
    assert "no estimate" in texts(ax)


@pytest.mark.parametrize(
    "options",
    [
        {"pool": "curve"},
        {"sampling": "mean"},
        {"method": "likelihood", "noise": True},
        {"method": "blanke-vial"},
    ],
    ids=str,
)
def test_other_options_draw_their_estimate(ax, options):
    stack = paths(count=3)
    stack.smooth.plot("time", ax=ax, **options)
    nu = stack.smooth.estimate("time", **options).smoothness.median()
    assert f"smoothness {nu:.2f}" in texts(ax)


def test_text_stays_text(ax):
    curve = (
        paths(count=1)[0].rename(time=r"$\x$").assign_attrs(long_name=r"in $\bad{ or $", units="$")
    )
    curve.smooth.plot(ax=ax)
    ax.figure.canvas.draw()  # formulas would fail to parse
    assert ax.get_title() == r"in $\bad{ or $"
    assert not any(t.get_parse_math() for t in (ax.title, ax.xaxis.label, ax.yaxis.label))


def test_results_plot_with_plain_xarray(ax):
    paths().smooth.local("time", window=50).smoothness.isel(curve=0).plot(ax=ax)
    assert "smoothness" in ax.get_ylabel()


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"xsmooth\[plot\]"):
        paths().smooth.plot("time")


def weather(count=5):
    days = pd.date_range("2001", periods=3650)
    shape = {"coarse_smoothness": -0.3, "crossover": 3}
    return xsmooth.simulate.two_scale(days, 1.0, **shape, size={"curve": count}, rng=0)


@pytest.mark.parametrize("noise", [0, 1])
def test_the_fitted_model_passes_through_the_fluctuations(ax, noise):
    curves = weather()
    curves += (
        noise
        * float(curves.diff("time").std())
        * np.random.default_rng(0).normal(size=curves.shape)
    )
    options = {"method": "likelihood", "model": "two-scale", "noise": bool(noise)}
    curves.smooth.plot("time", ax=ax, **options)
    points, model, crossover, *_ = ax.lines
    fine = points.get_xdata() <= 32
    np.testing.assert_allclose(model.get_ydata()[fine], points.get_ydata()[fine], rtol=0.08)
    assert points.get_xdata()[-1] >= 365
    fit = curves.smooth.estimate("time", **options)
    assert crossover.get_xdata()[0] == pytest.approx(float(fit.crossover.median()))
    assert ax.get_xlabel() == "scale in time [days]"


def test_a_range_of_scales_gets_its_line(ax):
    curve = weather(1)[0]
    curve.smooth.plot(ax=ax, scales=("16D", "128D"))
    scales, sizes = ax.lines[1].get_xydata().T
    np.testing.assert_allclose(scales, [16, 128])
    expected = curve.smooth.estimate(scales=("16D", "128D")).smoothness
    assert np.log(sizes[1] / sizes[0]) / np.log(8) == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"method": "auto", "pool": "curve"}])
@pytest.mark.parametrize("size", [(4, 3), (7, 5)])
def test_no_words_cover_the_data(options, size):
    ax = Figure(size).subplots()
    weather().smooth.plot("time", ax=ax, **options)
    ax.figure.canvas.draw()
    points = ax.transData.transform(ax.lines[0].get_xydata())
    for words in (ax.get_legend(), ax.texts[0]):
        assert words.get_window_extent().count_contains(points) == 0


def test_given_bounds_draw_means_as_cell_methods_would():
    curve = paths(n=600, count=1)[0].assign_coords(time=np.arange(600.0))
    bounds = curve.time + xr.DataArray([-0.5, 0.5], dims="nv")
    declared = curve.assign_attrs(cell_methods="time: mean")
    drawn, expected = (
        one.smooth.plot(method="auto", bounds=bounds, ax=Figure().subplots()).lines
        for one in (curve, declared)
    )
    assert len(drawn) > 1
    for line, other in zip(drawn, expected, strict=True):
        np.testing.assert_allclose(line.get_xydata(), other.get_xydata())
