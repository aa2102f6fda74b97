"""How much work may run at a time."""

import os


def usable_cores() -> int:
    """The number of processor cores that this process may use, or LENSCORE_THREADS if set."""
    if (given := os.environ.get("LENSCORE_THREADS", "")).isdecimal():
        return max(int(given), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
