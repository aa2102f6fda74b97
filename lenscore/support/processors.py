"""How much work may run at a time."""

import os


def usable_cores() -> int:
    """The number of processor cores that this process may use, or LENSCORE_THREADS if set."""
    requested = os.environ.get("LENSCORE_THREADS", "")
    if requested.isdecimal():
        return max(int(requested), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
