"""The ``lenscore`` command, which hands over to the subcommands of `lensbook` and `lensmap`."""

import argparse
import codecs
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NoReturn

from lenscore.errors import InputError
from lenscore.support.exit_codes import BAD_INPUT, INTERRUPTED
from lenscore.support.files import WRITING
from lenscore.support.options import Repeatable
from lenscore.support.spelling import in_ascii
from lenscore.support.stopping import stopping_promptly
from lenscore.version import __version__

FAREWELL = "lenscore: interrupted; earlier output is unchanged"
START_KERNELS = "book", "sweep"  # commands that must live to end their child processes


class Parser(argparse.ArgumentParser):
    """Reports a bad command line in one line, like any other bad input.

    A flag that is given twice is handled by `Repeatable`, unless it declares another action.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        # Read -2e-2 and -30:00:00 as values, not as flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.register("action", None, Repeatable)
        self.register("action", "store", Repeatable)

    def error(self, message: str) -> NoReturn:
        """Raise the message as an `InputError`."""
        raise InputError(f"{message} (see {self.prog} --help)")


def parser() -> Parser:
    """Build the parser of the ``book``, ``sweep``, ``map`` and ``predict`` commands."""
    # These are slow to import, so they load here, within main's guard against Ctrl-C.
    import lensbook.commands
    import lensmap.commands

    top = Parser(prog="lenscore", description="Cluster mass maps from galaxy shapes.")
    top.add_argument("--version", action="version", version=f"lenscore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND", dest="command")
    lensbook.commands.add_commands(commands)
    lensmap.commands.add_commands(commands)
    return top


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler that spells out in ASCII the symbols that a terminal lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return in_ascii(error.object[error.start : error.end]), error.end


def _exit_at_once() -> None:
    """End the process from any thread, with no clean-up, as soon as no file is half written."""
    with WRITING:
        try:
            print(FAREWELL, file=sys.stderr, flush=True)
        finally:  # standard error may be a closed pipe
            os._exit(INTERRUPTED)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 if a notebook fails, 2 on bad input, 130 if interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-up runs
    codecs.register_error("spelt out", _spelt_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelt out")
    try:
        arguments = parser().parse_args(argv)
        has_children = arguments.command in START_KERNELS
        with nullcontext() if has_children else stopping_promptly(_exit_at_once):
            return int(arguments.run(arguments))
    except (InputError, OSError) as error:
        print("lenscore: error:", *str(error).split(), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(FAREWELL, file=sys.stderr)
        return INTERRUPTED


if __name__ == "__main__":
    raise SystemExit(main())
