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

from lenscore.support.options import Options, Rule, flag, keywords_for, number_or_text
from lenscore.support.progress import Progress
from lensmap.catalog.options import ReadOptions
from lensmap.mapping.options import MapOptions

QUIET_SECONDS = 2  # before a progress bar appears, so that a quick run shows none


def add_commands(commands: Any) -> None:
    """Add ``map`` to argparse's subparsers."""
    # An abbreviated flag would break when a later flag shares its start.
    parser = commands.add_parser(
        "map", help="map a cluster's mass from a shape catalogue", allow_abbrev=False
    )
    parser.set_defaults(run=_run_map)
    parser.description = "Map a cluster's mass. x grows to the west, and y to the north."
    parser.add_argument(
        "catalog",
        type=Path,
        metavar="CATALOG",
        help="FITS, Parquet (or a folder), HDF5, VOTable, text",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="MAP.fits", help="a PNG is written beside it"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing map and picture"
    )
    _add_flags(parser, "the catalogue (usual column names need no flag)", ReadOptions)
    _add_flags(parser, "the map", MapOptions)


def _add_flags(parser: argparse.ArgumentParser, title: str, options: type[Options]) -> None:
    """Add a group of flags under ``title``, with one flag for each field of ``options``."""
    group = parser.add_argument_group(title)
    for option in fields(options):
        keywords = _argparse_keywords(option.metadata["rule"], option.metadata["metavar"])
        group.add_argument(flag(option.name), help=option.metadata["help"], **keywords)


def _argparse_keywords(rule: Rule, metavar: Any) -> dict[str, Any]:
    """The keywords of ``add_argument`` that parse an option with this rule."""
    if rule.kind is bool:
        return {"action": "store_true"}
    keywords = {"type": rule.kind, "metavar": metavar, "choices": rule.choices}
    if rule.kind is float and rule.count:  # a list of numbers may hold sexagesimal angles
        keywords["type"] = number_or_text
    if rule.count == "*":  # the flag may be repeated
        keywords["action"] = "append"
    else:
        keywords["nargs"] = rule.count
    return keywords


def _run_map(arguments: argparse.Namespace) -> int:
    """Read the catalogue, make and write the map, and print its summary. Returns the exit code."""
    from lensmap.catalog.reading import read_catalog
    from lensmap.mapping.files import output_paths
    from lensmap.mapping.pipeline import make_map

    given = vars(arguments)
    # Checked first, so that a bad --out is refused before the slow work.
    fits_path, picture_path = output_paths(arguments.out, [arguments.catalog], arguments.overwrite)
    with warnings.catch_warnings(), _progress_bar() as progress:
        warnings.showwarning = _show_warning
        catalog = read_catalog(arguments.catalog, **keywords_for(read_catalog, given))
        mass_map = make_map(catalog, **keywords_for(make_map, given), progress=progress)
        mass_map.write(fits_path, overwrite=arguments.overwrite)
    summary = mass_map.summary()
    encoding = sys.stdout.encoding or "utf"
    if "utf" not in encoding.lower():  # a code page may have ¹ but not ⁴
        summary = summary.replace("10¹⁴", "10^14").replace("⁻²", "^-2")
    print(f"{summary}\nWrote {fits_path} and {picture_path}")
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line on standard error, without breaking the progress bar."""
    words = str(message).split()
    tqdm.write(" ".join(["lenscore: warning:", *words]), sys.stderr)


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """Yield a callback that shows each task in turn on one bar, which only a terminal gets."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        total=1, bar_format=layout, delay=QUIET_SECONDS, miniters=0, leave=False, disable=None
    ) as bar:

        def progress(task: str, done: float) -> None:
            bar.desc = task
            bar.n = done
            bar.update(0)  # redraws, once the delay has passed

        yield progress
