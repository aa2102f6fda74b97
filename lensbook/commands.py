"""The commands ``lenscore book`` and ``lenscore sweep``."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from lenscore.errors import InputError
from lenscore.support.exit_codes import BAD_INPUT, FAILED
from lenscore.support.options import keywords_for


def add_commands(commands: Any) -> None:
    """Add ``book`` and ``sweep`` to argparse's subparsers."""
    _add_book_command(commands)
    _add_sweep_command(commands)


def _add_book_command(commands: Any) -> None:
    book = commands.add_parser("book", help="run the notebooks and build the book")
    book.set_defaults(run=_book)
    book.add_argument("--out", type=Path, default="_build", metavar="DIR", help="default: _build")
    extent = book.add_mutually_exclusive_group()
    extent.add_argument("--pdf", action="store_true", help="also print it; needs Chromium")
    extent.add_argument("--figures", action="store_true", help="make only Figs. 1 to 15")
    book.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a parameter in every notebook that has it, such as -p kappa_peak 2.5",
    )


def _add_sweep_command(commands: Any) -> None:
    sweep = commands.add_parser("sweep", help="run a notebook for many values", allow_abbrev=False)
    sweep.set_defaults(run=_sweep)
    sweep.add_argument(
        "notebook", metavar="NOTEBOOK", help="a path, or the name of one of the book's"
    )
    sweep.add_argument(
        "-p",
        nargs="+",
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="a parameter and its values; every combination is run, and seeds give error bars",
    )
    sweep.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="runs already there are reused"
    )
    sweep.add_argument(
        "--plot", metavar="RESULT", help="a result to draw, such as fig08.core_error"
    )
    sweep.add_argument(
        "--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _book(arguments: argparse.Namespace) -> int:
    """Run ``lenscore book``, and return its exit code."""
    from lensbook.publishing import book  # imported late, since Jupyter takes a second to import

    values: dict[str, str] = {}
    for name, value in arguments.parameters:
        if name in values:
            raise InputError(f"-p {name} is given twice: give one value, or use lenscore sweep")
        values[name] = value
    try:
        if arguments.figures:
            print(f"The figures are in {book.build_figures(arguments.out, values)}")
            return 0
        first_page = book.build(arguments.out, values, arguments.pdf)
    except book.BuildError as error:
        print(f"lenscore: error: {error}", file=sys.stderr)
        return BAD_INPUT if error.bad_input else FAILED

    print(f"The book is at {first_page}")
    pdf = first_page.parents[1] / "book.pdf"
    if pdf.exists():
        if arguments.pdf:
            print(f"The PDF is at {pdf}")
        else:
            print(f"{pdf} is left from an earlier build: add --pdf to renew it")
    return 0


def _sweep(arguments: argparse.Namespace) -> int:
    """Run ``lenscore sweep``, and return its exit code, which is `FAILED` if any run failed."""
    from lensbook.sweeps.sweep import sweep

    values_by_name: dict[str, list[str]] = {}
    for name, *values in arguments.parameters:  # a repeated -p NAME adds to that name's values
        values_by_name.setdefault(name, []).extend(values)
    progress = partial(print, flush=True)
    options = keywords_for(sweep, vars(arguments) | {"progress": progress})
    rows = sweep(arguments.notebook, values_by_name, arguments.out, **options)

    table_path = arguments.out / "sweep.csv"
    picture = "sweep.png"
    if arguments.plot:
        print(f"Wrote {table_path} and {picture}")
    else:
        print(f"Wrote {table_path}")
        if (arguments.out / picture).exists():
            print(f"{picture} is left from an earlier sweep: add --plot to renew it")

    failed = sum(rows["status"] != "ok")
    if failed:
        print(f"lenscore: error: {failed} of {len(rows)} runs failed; see 'cause'", file=sys.stderr)
        return FAILED
    return 0
