"""The ``lenscore`` command."""

import argparse
import codecs
import io
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from tqdm import tqdm

from lenscore import __version__
from lenscore.errors import InputError
from lenscore.options import Options, flag, keywords_for, number_or_text

if TYPE_CHECKING:  # the rest is imported within main's guard against Ctrl-C, since it is slow
    from lenscore.beyond.progress import Progress

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
QUIET_SECONDS = 2  # before a progress bar appears, so that a quick run shows none
SPELLINGS = {"κ": "kappa", "ε": "epsilon", "χ": "chi", "θ": "theta", "Δ": "Delta ", "Σ": "Sigma_"}
SPELLINGS |= {"Λ": "L", "☉": "sun", "′": "'", "″": '"', "−": "-", "≤": "<=", "≥": ">=", "±": "+-"}
SPELLINGS |= {"×": "x", "°": " deg", "²": "^2", "…": "..."}


class Parser(argparse.ArgumentParser):
    """Reports a bad command line in one line, like any other bad input."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -2e-2 and -30:00:00 are no flags

    def error(self, message: str) -> NoReturn:
        """Raise the message as an `InputError`."""
        raise InputError(f"{message} (see {self.prog} --help)")


def parser() -> Parser:
    """Build the parser of the ``book``, ``sweep`` and ``map`` commands."""
    from lenscore.catalog.options import ReadOptions
    from lenscore.mapping.options import MapOptions

    top = Parser(prog="lenscore", description="Cluster mass maps from galaxy shapes.")
    top.add_argument("--version", action="version", version=f"lenscore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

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
    return top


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
    from lenscore import make_map, read_catalog
    from lenscore.mapping.files import output_paths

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
def _progress_bar() -> Iterator["Progress"]:
    """One bar that follows each task in turn. It shows only on a terminal."""
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        total=1, bar_format=form, delay=QUIET_SECONDS, miniters=0, leave=False, disable=None
    ) as bar:

        def progress(task: str, done: float) -> None:
            bar.desc, bar.n = task, done
            bar.update(0)

        yield progress


def _book(arguments: argparse.Namespace) -> int:
    from lenscore.replication import book  # Jupyter takes a second to import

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
    from lenscore import sweep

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


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler that spells out in ASCII the symbols that a terminal lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    symbols = error.object[error.start : error.end]
    plain = "".join(SPELLINGS.get(symbol, symbol) for symbol in symbols)
    return plain.encode("ascii", "backslashreplace").decode(), error.end


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 if a notebook fails, 2 on bad input, 130 if interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-up runs
    codecs.register_error("spelt out", _spelt_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelt out")
    try:
        arguments = parser().parse_args(argv)
        return int(arguments.run(arguments))
    except (InputError, OSError) as error:
        print("lenscore: error:", *str(error).split(), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lenscore: interrupted; earlier output is unchanged", file=sys.stderr)
        return INTERRUPTED
