"""Notice a change to the files that a run's parameters name."""

import glob
import itertools
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

MARK = ".lenscore-sweep"  # the file that marks a sweep's folder, and holds the notebook's name
MOST_FILES = 100_000  # under one name; more would take too long to look at

FileState = tuple[str, int, int]  # the full path, the size in bytes and the date in nanoseconds


def texts_in(value: Any) -> Iterator[str]:
    """Every string in a parameter's value, at any depth of lists and dicts."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def file_states(text: str) -> list[FileState] | None:
    """The state of each file that ``text`` names, as a file, a folder or a pattern like "*.fits".

    Text that names nothing gives an empty list. More than `MOST_FILES` files give None.
    """
    paths = list(itertools.islice(_files_named(text), MOST_FILES + 1))
    if len(paths) > MOST_FILES:
        return None
    states = []
    for path in sorted(paths):
        with suppress(OSError):  # a broken link, or a file that has just gone
            state = os.stat(path)
            states.append((os.path.abspath(path), state.st_size, state.st_mtime_ns))
    return states


def _files_named(text: str) -> Iterator[str]:
    if not text.strip("/\\") or "\0" in text:  # a lone slash is a separator, not the whole disk
        return
    expanded = os.path.expanduser(text)
    matches = [expanded] if os.path.exists(expanded) else glob.iglob(expanded)
    for path in matches:
        if os.path.isdir(path):
            yield from _files_under(path)
        else:
            yield path


def _files_under(folder: str) -> Iterator[str]:
    """The files in a folder, other than hidden files, Python's caches and what sweeps wrote."""
    visited = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real_path = os.path.realpath(parent)
        if real_path in visited:  # links can lead in a circle
            folders.clear()
            continue
        visited.add(real_path)
        ignored = {"__pycache__"}
        if MARK in files:
            ignored |= {"runs", "sweep.csv", "sweep.png"}
        folders[:] = [name for name in folders if name[0] != "." and name not in ignored]
        for name in files:
            if name[0] != "." and name not in ignored:
                yield os.path.join(parent, name)
