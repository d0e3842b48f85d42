"""The method "auto": the best of all the models of a spectrum, curve by curve."""

from __future__ import annotations

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.record import NOISE_STD
from xsmooth.estimators.spectrum.profile import SHAPES, Model
from xsmooth.estimators.spectrum.variables import AVERAGED, MODEL, TWO_SCALES
from xsmooth.estimators.spectrum.whittle import fit_models
from xsmooth.options import Method, Options, Variable

_MODELS = [Model(shape, noise) for noise in (False, True) for shape in SHAPES if shape != "white"]


def fit(curves: Curves, options: Options) -> Array:
    """One record for each curve."""
    means = options.sampling == "mean"
    # Among means, white noise is the power law of smoothness -0.5.
    records = fit_models(curves, _MODELS if means else [*_MODELS, Model("white")], options)
    records["averaged"] = means
    return records


def _variables(options: Options) -> tuple[Variable, ...]:
    return (*TWO_SCALES, NOISE_STD, MODEL, AVERAGED)


AUTO = Method("auto", fit, ("sampling",), variables=_variables, automatic=True)
