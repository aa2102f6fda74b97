"""The commands ``lenscore map`` and ``lenscore predict``."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lenscore.errors import DataWarning
from lenscore.support.options import Options, Rule, flag, keywords_for, number_or_text
from lenscore.support.progress import Progress
from lensmap.catalog.options import ReadOptions
from lensmap.mapping.options import MapOptions

QUIET_SECONDS = 2  # before a progress bar appears, so that a quick run shows none


def add_commands(commands: Any) -> None:
    """Add ``map`` and ``predict`` to argparse's subparsers."""
    _add_map(commands)
    _add_predict(commands)


def _add_predict(commands: Any) -> None:
    parser = commands.add_parser(
        "predict", help="predict magnifications and counter-images from a map", allow_abbrev=False
    )
    parser.set_defaults(run=_run_predict)
    parser.description = "Evaluate a map's fitted lens, with errors, at some sources."
    parser.add_argument("map", type=Path, metavar="MAP.fits", help="from lenscore map")
    parser.add_argument(
        "sources",
        type=Path,
        metavar="SOURCES",
        help="any table with the columns ra and dec (or x and y) and z, and perhaps an id",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="TABLE",
        help="a row for each source, in the format of its suffix, such as .fits, .ecsv or .csv",
    )
    parser.add_argument(
        "--counter-images",
        type=Path,
        metavar="TABLE",
        help="also write every image of each source, with its time delay",
    )
    parser.add_argument(
        "--regions",
        type=Path,
        metavar="FILE.reg",
        help="also write the critical curves, caustics, sources and counter-images for DS9",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")


def _add_map(commands: Any) -> None:
    # An abbreviated flag would break when a later flag shares its start.
    parser = commands.add_parser(
        "map", help="map a cluster's mass from a shape catalogue", allow_abbrev=False
    )
    parser.set_defaults(run=_run_map)
    parser.description = "Map a cluster's mass. x grows to the west, and y to the north."
    parser.add_argument(
        "catalog",
        type=Path,
        nargs="?",
        metavar="CATALOG",
        help="FITS, Parquet (or a folder), HDF5, VOTable, text; may be left out with --images",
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
    from lensmap.mapping.pipeline import make_map
    from lensmap.mapping.result.output_paths import output_paths

    given = vars(arguments)
    # Checked first, so that a bad --out is refused before the slow work.
    named = [arguments.catalog, arguments.images, *(arguments.members or [])]
    inputs = [Path(each).expanduser() for each in named if each]
    fits_path, picture_path = output_paths(arguments.out, inputs, arguments.overwrite)
    with warnings.catch_warnings(), _progress_bar() as progress:
        warnings.showwarning = _show_warning
        keywords = keywords_for(read_catalog, given) | keywords_for(make_map, given)
        mass_map = make_map(arguments.catalog, **keywords, progress=progress)
        mass_map.write(fits_path, overwrite=arguments.overwrite)
    summary = mass_map.summary()
    encoding = sys.stdout.encoding or "utf"
    if "utf" not in encoding.lower():  # a code page may have ¹ but not ⁴
        summary = summary.replace("10¹⁴", "10^14").replace("⁻²", "^-2")
    print(f"{summary}\nWrote {fits_path} and {picture_path}")
    return 0


def _run_predict(arguments: argparse.Namespace) -> int:
    """Write the predictions for a table of sources, and name the files. Returns the exit code."""
    from lensmap.mapping.result.prediction_files import write_predictions

    with warnings.catch_warnings(action="once", category=DataWarning):  # each output has the doubts
        warnings.showwarning = _show_warning
        summary = write_predictions(
            arguments.map,
            arguments.sources,
            arguments.out,
            counter_images=arguments.counter_images,
            regions=arguments.regions,
            overwrite=arguments.overwrite,
        )
    print(summary)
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
