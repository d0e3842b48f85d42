"""Gaussian curves of known smoothness, at any positions."""

from xsmooth.simulate._design import regular_design
from xsmooth.simulate._labelled import carma, fbm, matern, ou

__all__ = ["carma", "fbm", "matern", "ou", "regular_design"]
