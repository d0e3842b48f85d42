"""One smoothness for many curves, from scores that add up over the curves.

Methods built on the estimating equation pool the equation, in logarithms, so that each curve keeps
its own amplitude. The others average their estimates.
"""

from xsmooth.estimators.pooling.pool import Pool

__all__ = ["Pool"]
