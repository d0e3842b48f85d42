"""Gaussian curves of known smoothness, at any positions."""

from xsmooth.simulate.curves import carma, fbm, fgn, matern, ou, two_scale
from xsmooth.simulate.designs import regular_design

__all__ = ["carma", "fbm", "fgn", "matern", "ou", "regular_design", "two_scale"]
