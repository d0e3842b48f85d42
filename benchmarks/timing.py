"""Time calls against each other."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence


def best_times(calls: Sequence[Callable[[], object]], repeats: int = 5) -> list[float]:
    """The least wall time of each call in seconds, after a round to warm up.

    The calls take turns, so that a machine whose speed drifts treats them alike.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
    return [min(taken[1:]) for taken in times]
