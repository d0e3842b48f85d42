"""A new estimator is one file and one row of the table. This file is such an estimator."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

from tests.samples import assert_same, paths
from xsmooth.core.arguments import whole_number
from xsmooth.estimators import table
from xsmooth.estimators.record import blank, complete
from xsmooth.options import Method, Option, Variable

SIZE = Variable("step_size", "mean absolute step", units="values")


def fit(curves, options):
    """The madogram: mean absolute steps grow as lag ** smoothness."""
    lag, values = options.own["lag"], curves.values
    fine, coarse = (np.abs(values[:, k:] - values[:, :-k]).mean(axis=1) for k in (1, lag))
    records = blank(len(curves), options.variables)
    records["smoothness"] = nu = np.log(coarse / fine) / np.log(lag)
    records["stderr"] = error = curves.length**-0.5
    records["ci_low"], records["ci_high"] = nu - 2 * error, nu + 2 * error
    records["n_obs"], records["order"], records["step_size"] = curves.length, 1, fine
    return complete(records)


MADOGRAM = Method(
    "madogram",
    fit,
    own_options={"lag": Option(2, partial(whole_number, low=2))},
    variables=lambda options: (SIZE,),
)


@pytest.fixture
def curves(monkeypatch):
    monkeypatch.setitem(table.METHODS, "madogram", MADOGRAM)
    return paths(0.4, 2000).assign_attrs(units="K")


def test_its_option_and_its_variable_reach_the_result(curves):
    result = curves.smooth.estimate("time", method="madogram", lag=3)
    assert result.smoothness.mean() == pytest.approx(0.4, abs=0.02)
    np.testing.assert_allclose(result.step_size, abs(curves.diff("time")).mean("time"))
    assert (result.attrs["lag"], result.step_size.units) == (3, "K")


def test_every_verb_works_with_it(curves):
    options = {"method": "madogram", "lag": 3}
    result = curves.smooth.estimate("time", **options)
    assert_same(curves.chunk(time=500, curve=7).smooth.estimate("time", **options), result)
    both = xr.Dataset({"a": curves, "b": 2 * curves}).smooth.estimate("time", **options)
    np.testing.assert_allclose(both.step_size[1], 2 * result.step_size)
    windows = curves.smooth.local("time", window=1000, **options)
    assert_same(windows.isel(time=0), curves[:, :1000].smooth.estimate("time", **options))
    pooled = curves.smooth.estimate("time", pool="curve", **options)
    assert pooled.smoothness == pytest.approx(float(result.smoothness.mean()))
    assert "smoothness 0.4" in str(
        curves.smooth.plot("time", **options).get_legend_handles_labels()
    )


def test_its_option_is_checked(curves):
    with pytest.raises(ValueError, match="lag must be a whole number of at least 2"):
        curves.smooth.estimate("time", method="madogram", lag=1)
    with pytest.raises(ValueError, match=r"does not use lag=3.*method='madogram'"):
        curves.smooth.estimate("time", lag=3)
