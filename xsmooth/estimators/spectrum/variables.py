"""The result variables of a model with two scales."""

from __future__ import annotations

from xsmooth.estimators.spectrum.profile import SHAPES
from xsmooth.options import Variable

TWO_SCALES = (
    Variable("crossover", "length at which the fine scales end", units="length"),
    Variable("crossover_low", "lower limit of the crossover", units="length", limit_of="crossover"),
    Variable(
        "crossover_high", "upper limit of the crossover", units="length", limit_of="crossover"
    ),
    Variable("coarse_smoothness", "smoothness beyond the crossover (-0.5 is no memory)"),
    Variable("coarse_low", "lower limit of the coarse smoothness", limit_of="coarse_smoothness"),
    Variable("coarse_high", "upper limit of the coarse smoothness", limit_of="coarse_smoothness"),
)
MODEL = Variable("model", "model chosen", "i2", meanings=SHAPES)
AVERAGED = Variable("averaged", "what each value was taken to be", "i2", meanings=("point", "mean"))
