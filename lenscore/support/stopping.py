"""End a command promptly on Ctrl-C or SIGTERM, even in the middle of a long computation.

Python handles a signal only when its main thread is between two statements. A long call into
compiled code puts that off, and a pool of threads then waits for the tasks that have begun.
"""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

GRACE_SECONDS = 2  # for the usual clean-up, before the process is ended without it


@contextmanager
def stopping_promptly(end: Callable[[], None]) -> Iterator[None]:
    """Call ``end`` from another thread, if the block outlasts a signal by `GRACE_SECONDS`.

    Only the main thread may enter the block.
    """
    finished = threading.Event()
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    # Python writes each signal's number here at once, whatever the main thread is doing.
    earlier_descriptor = signal.set_wakeup_fd(sender.fileno())
    threading.Thread(target=_watch, args=(receiver, finished, end), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(earlier_descriptor)
        sender.close()


def _watch(receiver: socket.socket, finished: threading.Event, end: Callable[[], None]) -> None:
    """Read signals' numbers until the sender closes, and end the process after a stopping one."""
    with receiver:
        while received := receiver.recv(1):
            is_stop = received[0] in (signal.SIGINT, signal.SIGTERM)
            if is_stop and not finished.wait(GRACE_SECONDS):
                end()
