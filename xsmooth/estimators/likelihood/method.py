"""The likelihood's row in the table of estimators."""

from __future__ import annotations

import numpy as np

from xsmooth.estimators.likelihood.power_law import fit
from xsmooth.estimators.record import NOISE_STD
from xsmooth.options import Method, Option, Options, Variable


def _check_noise(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}; its size is estimated")
    return bool(value)


def _variables(options: Options) -> tuple[Variable, ...]:
    return (NOISE_STD,) if options.own["noise"] else ()


LIKELIHOOD = Method(
    "likelihood", fit, own_options={"noise": Option(False, _check_noise)}, variables=_variables
)
