"""How large a block may be, under dask's settings and on the scheduler in use."""

from __future__ import annotations

import math
import sys
from typing import Any

#: A worker may fill most of its memory with waiting results, so a block gets this share of what
#: each of its threads has.
_SHARE_OF_A_THREAD = 1 / 24
#: Dask's peer-to-peer rechunking buffers over 1 GiB on each worker, which it cannot spill.
_ROOMY_WORKER = 3e9


def chunk_size() -> int:
    """Dask's setting `array.chunk-size`, in bytes."""
    import dask
    from dask.utils import parse_bytes

    return parse_bytes(dask.config.get("array.chunk-size"))


def block_size() -> int:
    """The bytes that one task should work on: `chunk_size`, or less for small workers."""
    shares = (_SHARE_OF_A_THREAD * _memory(w) / max(w["nthreads"], 1) for w in _workers() or ())
    return int(min([chunk_size(), *shares]))


def suits_peer_to_peer() -> bool:
    """Whether the scheduler is a cluster that is set to rechunk that way, or has the room to."""
    import dask

    workers, method = _workers(), dask.config.get("array.rechunk.method", None)
    if workers is None:
        return False
    return method == "p2p" if method else all(_memory(w) >= _ROOMY_WORKER for w in workers)


def _memory(worker: dict[str, Any]) -> float:
    return worker["memory_limit"] or math.inf


def _workers() -> list[dict[str, Any]] | None:
    """What the scheduler knows of its workers, or None if it is no cluster."""
    from dask.base import get_scheduler

    client, distributed = getattr(get_scheduler(), "__self__", None), sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        return None
    return list(client.scheduler_info().get("workers", {}).values())
