"""Score curves, and solve for the sums of their scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators import windows as windowed
from xsmooth.estimators.pooling import averages, equations
from xsmooth.estimators.variation.mean_squares import VARIATION
from xsmooth.estimators.variation.sections import most_sections
from xsmooth.options import MIN_TERMS, Options


@dataclass(frozen=True)
class Pool:
    """Pools curves of `length` samples, or their windows."""

    options: Options
    windows: windowed.Windows | None = None
    length: int = 0

    @property
    def by_equation(self) -> bool:
        """Whether the equation is pooled, rather than the estimates."""
        return self.options.method.summaries is not None

    @property
    def min_points(self) -> int:
        """The valid points from which a curve adds something."""
        return self.options.min_points - MIN_TERMS + equations.fewest_terms(self.options)

    @cached_property
    def _equation_options(self) -> Options:
        """Where estimates are averaged, the default's equation still tells how alike curves are."""
        return self.options if self.by_equation else replace(self.options, method=VARIATION, p=2)

    @cached_property
    def _layout(self) -> np.dtype:
        """The scores of one curve. All fields are float64, so that they add as plain arrays."""
        samples = self.length
        if self.windows is not None and windowed.shares_terms(self._equation_options):
            samples = max(self.windows.typical, 1)
        parts = [("equations", equations.layout(self._equation_options, most_sections(samples)))]
        if not self.by_equation:
            parts.append(("estimates", averages.layout(self.options)))
        return np.dtype(parts)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one curve's scores as plain numbers."""
        return (1 if self.windows is None else len(self.windows), self._layout.itemsize // 8)

    def score(self, curves: Curves) -> Array:
        """(curve, *shape) scores."""
        options, windows = self.options, self.windows
        if not curves.values.flags.forc:  # every order reads them, so a compact copy pays
            curves = replace(curves, values=curves.values.copy(order="K"))
        scores = np.zeros((len(curves), *self.shape))
        fields = scores.view(self._layout).reshape(-1)
        with np.errstate(all="ignore"):
            for summary in windowed.summaries(curves, self._equation_options, windows):
                equations.score(summary, curves, self._equation_options, fields["equations"])
            if not self.by_equation:
                fit = options.method.fit
                records = (
                    windowed.fit(curves, options, windows) if windows else fit(curves, options)
                )
                averages.score(records.ravel(), options, fields["estimates"])
        return scores

    def solve(self, sums: Array) -> Array:
        """The records for (..., number) sums of scores."""
        scores = np.ascontiguousarray(sums).view(self._layout).ravel()
        with np.errstate(all="ignore"):
            records, likeness = equations.solve(scores["equations"], self._equation_options)
            if not self.by_equation:
                records = averages.solve(scores["estimates"], likeness, self.options)
        return records.reshape(sums.shape[:-1])
