"""No subcommand drops a repeated flag's earlier value without a word."""

import argparse

import pytest

from lenscore.__main__ import parser

NEEDED = {"map": [], "predict": ["map.fits", "sources.csv"], "book": [], "sweep": ["notebook"]}
GATHERING = [
    "--keep",
    "--ignore",
    "--members",
    "--radii",
    "--rings",
    "--image-columns",
    "--member-columns",
    "-p",
]


def valued_flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, subparser in commands.choices.items():
        for action in subparser._actions:
            if action.option_strings and action.nargs != 0:
                yield pytest.param(command, action, id=f"{command} {action.option_strings[0]}")


def parsed(command, *words):
    out = [] if "--out" in words else ["--out", "out"]
    return parser().parse_args([command, *NEEDED[command], *out, *words])


@pytest.mark.parametrize(("command", "action"), list(valued_flags()))
def test_every_flag_gathers_or_warns(command, action, capsys):
    flag = action.option_strings[0]
    count = action.nargs if isinstance(action.nargs, int) else 1
    first, second = ([flag, *[word] * count] for word in list(action.choices or "12")[:2])
    alone = [getattr(parsed(command, *words), action.dest) for words in (first, second)]
    parsed(command, *first, *first)
    assert not capsys.readouterr().err

    together = getattr(parsed(command, *first, *second), action.dest)
    warning = capsys.readouterr().err
    if flag in GATHERING:
        assert together == alone[0] + alone[1] and not warning
    else:
        assert together == alone[1]
        assert warning.startswith(f"lenscore: warning: {flag} ") and warning.count("\n") == 1


def test_radii_gather_without_doubles():
    arguments = parsed("map", "--radii", "1", "500kpc", "--radii", "1", "2")
    assert arguments.radii == ["1", "500kpc", "2"]


def test_the_warning_names_both_values_and_ignores_their_spelling(capsys):
    parsed("map", "--z-lens", "0.3", "--z-lens=.30")
    assert not capsys.readouterr().err
    parsed("map", "--cosmology", "70", "0.3", "--cosmology=WMAP9")
    assert "'WMAP9' replaces '70 0.3'" in capsys.readouterr().err
