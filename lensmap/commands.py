"""The command ``lenscore map``."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lenscore.support.options import Options, flag, keywords_for, number_or_text
from lenscore.support.progress import Progress
from lensmap.catalog.options import ReadOptions
from lensmap.mapping.options import MapOptions

QUIET_SECONDS = 2  # before a progress bar appears, so that a quick run shows none


def add_commands(commands: Any) -> None:
    """Add ``map`` to argparse's subparsers."""
    # An abbreviated flag would break when a later flag shares its start.
    maps = commands.add_parser(
        "map", help="map a cluster's mass from a shape catalogue", allow_abbrev=False
    )
    maps.set_defaults(run=_map)
    maps.description = "Map a cluster's mass. x grows to the west, and y to the north."
    add = maps.add_argument
    add(
        "catalog",
        type=Path,
        metavar="CATALOG",
        help="FITS, Parquet (or a folder), HDF5, VOTable, text",
    )
    add("--out", type=Path, required=True, metavar="MAP.fits", help="a PNG is written beside it")
    add("--overwrite", action="store_true", help="replace an existing map and picture")
    _add_flags(maps, "the catalogue (usual column names need no flag)", ReadOptions)
    _add_flags(maps, "the map", MapOptions)


def _add_flags(command: argparse.ArgumentParser, title: str, options: type[Options]) -> None:
    add = command.add_argument_group(title).add_argument
    for each in fields(options):
        rule, meaning = each.metadata["rule"], each.metadata["help"]
        form = {"type": rule.kind, "metavar": each.metadata["metavar"], "choices": rule.choices}
        form |= {"type": number_or_text} if rule.kind is float and rule.count else {}
        form |= {"action": "append"} if rule.count == "*" else {"nargs": rule.count}
        form = {"action": "store_true"} if rule.kind is bool else form
        add(flag(each.name), help=meaning, **form)


def _map(arguments: argparse.Namespace) -> int:
    from lensmap.catalog.reading import read_catalog
    from lensmap.mapping.files import output_paths
    from lensmap.mapping.pipeline import make_map

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        tqdm.write(" ".join(["lenscore: warning:", *str(message).split()]), sys.stderr)

    given = vars(arguments)
    path, picture = output_paths(arguments.out, [arguments.catalog], arguments.overwrite)
    with warnings.catch_warnings(), _progress_bar() as progress:
        warnings.showwarning = show
        catalog = read_catalog(arguments.catalog, **keywords_for(read_catalog, given))
        result = make_map(catalog, **keywords_for(make_map, given), progress=progress)
        result.write(path, overwrite=arguments.overwrite)
    summary = result.summary()
    if "utf" not in (sys.stdout.encoding or "utf").lower():  # a code page may have ¹ but not ⁴
        summary = summary.replace("10¹⁴", "10^14").replace("⁻²", "^-2")
    print(f"{summary}\nWrote {path} and {picture}")
    return 0


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """One bar that follows each task in turn. It shows only on a terminal."""
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        total=1, bar_format=form, delay=QUIET_SECONDS, miniters=0, leave=False, disable=None
    ) as bar:

        def progress(task: str, done: float) -> None:
            bar.desc, bar.n = task, done
            bar.update(0)

        yield progress
