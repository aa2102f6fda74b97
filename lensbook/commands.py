"""The commands ``lenscore book`` and ``lenscore sweep``."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from lenscore.support.exit_codes import BAD_INPUT, FAILED
from lenscore.support.options import keywords_for


def add_commands(commands: Any) -> None:
    """Add ``book`` and ``sweep`` to argparse's subparsers."""
    book = commands.add_parser("book", help="run the notebooks and build the book")
    book.set_defaults(run=_book)
    book.add_argument("--out", type=Path, default="_build", metavar="DIR", help="default: _build")
    book.add_argument("--pdf", action="store_true", help="also write book.pdf; needs Chromium")
    book.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a parameter in every notebook that has it, such as -p kappa_peak 2.5",
    )

    sweep = commands.add_parser("sweep", help="run a notebook for many values", allow_abbrev=False)
    sweep.set_defaults(run=_sweep)
    add = sweep.add_argument
    add("notebook", metavar="NOTEBOOK", help="a path, or the name of one of the book's")
    add(
        "-p",
        nargs="+",
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="a parameter and its values; every combination is run, and seeds give error bars",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="runs already there are reused")
    add("--plot", metavar="RESULT", help="a result to draw, such as fig08.core_error")
    add("--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _book(arguments: argparse.Namespace) -> int:
    from lensbook.publishing import book  # Jupyter takes a second to import

    try:
        first_page = book.build(arguments.out, dict(arguments.parameters), arguments.pdf)
        print(f"The book is at {first_page}")
        if (pdf := first_page.parents[1] / "book.pdf").exists():
            stale = f"{pdf} is left from an earlier build: add --pdf to renew it"
            print(f"The PDF is at {pdf}" if arguments.pdf else stale)
    except book.BuildError as error:
        print(f"lenscore: error: {error}", file=sys.stderr)
        return BAD_INPUT if error.bad_input else FAILED
    return 0


def _sweep(arguments: argparse.Namespace) -> int:
    from lensbook.sweeps.sweep import sweep

    values: dict[str, list[str]] = {}
    for name, *more in arguments.parameters:
        values.setdefault(name, []).extend(more)
    given = keywords_for(sweep, vars(arguments) | {"progress": partial(print, flush=True)})
    rows, picture = sweep(arguments.notebook, values, arguments.out, **given), "sweep.png"
    print(f"Wrote {arguments.out / 'sweep.csv'}" + f" and {picture}" * bool(arguments.plot))
    if not arguments.plot and (arguments.out / picture).exists():
        print(f"{picture} is left from an earlier sweep: add --plot to renew it")
    if failed := sum(rows["status"] != "ok"):
        print(f"lenscore: error: {failed} of {len(rows)} runs failed; see 'cause'", file=sys.stderr)
    return FAILED if failed else 0
