"""The notebooks' parameters: their types and ranges, checked in one place."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from types import ModuleType
from typing import Any

from lenscore.errors import InputError
from lenscore.physics.lenses import MERGER, MODEL_CLUSTER, NFW, Clumpy, Lens
from lenscore.support.options import Rule, number_or_text

LENSES: dict[str, Lens] = {
    "model": MODEL_CLUSTER,
    "merger": MERGER,
    "nfw": NFW(),
    "clumpy": Clumpy().with_peak(1.5),  # the paper's peak
}

TEXT = Rule(str, optional=True)
#: The parameters of the mock experiments. `all_rules` adds the flags of ``lenscore map``.
RULES = {
    "seed": Rule(int, 0, 2**32 - 1),
    "n_galaxies": Rule(int, 100, 1_000_000),
    "n_families": Rule(int, 3, 200),
    "source_width": Rule(float, 0, 1),
    "kappa_peak": Rule(float, 0.01, 5, optional=True),
    "core_radius": Rule(float, 0.05, 2, optional=True),
    "kappa_map": TEXT,
    "field_size": Rule(float, 1, 120, optional=True),
    "n_grid": Rule(int, 11, 513),
    "lens": Rule(choices=tuple(LENSES)),
    "window": Rule(float, 0.01, 10, optional=True),
    "smoothing": Rule(float, 1e-4, 600, optional=True),
    "n_steps": Rule(int, 1, 10_000, optional=True),
    "g_window": Rule(float, 0, 4),
    "aspect": Rule(float, 1, 4),
    "fit_radius": Rule(float, 0.1, 60, optional=True),
    "n_realisations": Rule(int, 0, 100_000),
    "output_dir": TEXT,
    "catalog": TEXT,
}
#: The parameters that name a file to read.
FILES = "kappa_map", "catalog", "redshift_distribution", "boost", "images", "members"


def flag_rules() -> dict[str, Rule]:
    """The flags of ``lenscore map``, which the report on a user's catalogue takes as parameters."""
    # Imported late, since the paper's own chapters must run without the toolkit.
    from lensmap.catalog.options import ReadOptions
    from lensmap.mapping.options import MapOptions

    return {each.name: each.metadata["rule"] for each in fields(ReadOptions) + fields(MapOptions)}


def all_rules() -> dict[str, Rule]:
    """The rule of every parameter that a notebook may have."""
    rules = dict(RULES)
    for name, rule in flag_rules().items():
        if name not in ("seed", "realisations"):  # the notebooks have seed and n_realisations
            rules[name] = TEXT if rule.count else rule  # a list is text, with semicolons
    return rules


def checked(values: dict[str, Any]) -> dict[str, Any]:
    """Those of ``values`` that are parameters, each converted and within its range.

    ``values`` may be a notebook's whole namespace. The flags' rules are loaded only if it holds a
    variable that `RULES` does not know.
    """
    variables = {name for name, value in values.items() if _could_be_parameter(name, value)}
    rules = RULES if variables <= RULES.keys() else all_rules()
    return {name: rules[name].convert(name, values[name]) for name in rules if name in values}


def _could_be_parameter(name: str, value: Any) -> bool:
    """Whether this is a variable, and not an import, a constant or one of IPython's own names."""
    is_code = callable(value) or isinstance(value, ModuleType)
    return name.islower() and not name.startswith("_") and not is_code


def input_files(values: dict[str, Any]) -> dict[str, Path]:
    """The full path of each file that ``values`` name. A missing one is an error."""
    paths = {name: Path(values[name]).expanduser().absolute() for name in FILES if values.get(name)}
    for name, path in paths.items():
        if not path.exists():
            raise InputError(f"{name}: there is no file {values[name]}")
    return paths


def as_flags(values: dict[str, Any]) -> dict[str, Any]:
    """Checked parameters, with the text of each list split into its items."""
    return values | {
        name: _items(values[name], rule)
        for name, rule in flag_rules().items()
        if rule.count and values.get(name)
    }


def _items(text: str, rule: Rule) -> list[Any]:
    """Split a list at semicolons. Numbers may also be written as "[1, 2]" or "1 2"."""
    if rule.kind is str:
        return text.split(";")
    return [number_or_text(item) for item in re.split(r"[;,\s]+", text.strip("[]() "))]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint for a mistyped name: the closest of the ``known`` names, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
