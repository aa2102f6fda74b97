"""Progress reports. Like logging, they reach a listener without passing through every call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Called with a task's name and the fraction of it that is done.
Progress = Callable[[str, float], None]
_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


def report(task: str, done: float) -> None:
    """Tell this thread's listener, if it has one, what fraction of a task is done."""
    if listener := _listener.get():
        listener(task, done)


@contextmanager
def reporting(listener: Progress | None) -> Iterator[None]:
    """Send the reports of a block to ``listener``, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
