"""Time calls against each other."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence


def best_times(calls: Sequence[Callable[[], object]], repeats: int = 3) -> list[float]:
    """The least wall time of each call in seconds, over `repeats` rounds.

    The calls take turns, so that a machine whose speed drifts treats them alike. Each runs twice
    in its turn: the first warms it up, and gets back the memory that the others took.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats):
        for call, taken in zip(calls, times, strict=True):
            for _ in range(2):
                start = time.perf_counter()
                call()
                taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]
