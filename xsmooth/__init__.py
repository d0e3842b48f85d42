"""Measure how smooth sampled curves are, and use the answer.

Importing this package adds the `.smooth` accessor to xarray's DataArray and Dataset.
"""

from xsmooth import accessor as accessor
from xsmooth import simulate
from xsmooth.labelled.differences import divided_differences, variations
from xsmooth.labelled.estimate import estimate
from xsmooth.labelled.fill import interpolate_na
from xsmooth.labelled.integrate import integrate
from xsmooth.labelled.interp import interp
from xsmooth.labelled.local import local
from xsmooth.labelled.result import decode_flags
from xsmooth.plotting import plot

__version__ = "0.1.0"

__all__ = [
    "decode_flags",
    "divided_differences",
    "estimate",
    "integrate",
    "interp",
    "interpolate_na",
    "local",
    "plot",
    "simulate",
    "variations",
]
