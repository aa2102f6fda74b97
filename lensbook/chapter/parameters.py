"""The notebooks' parameters: their types and ranges, checked in one place."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from lensbook.nbody import shipped
from lenscore.errors import InputError
from lenscore.physics.lenses import LENSES
from lenscore.support.options import Rule, number_or_text

#: A function in a user's file. The groups are the file and the function's name.
FUNCTION = re.compile(r"(.+\.py):([^\W\d]\w*)")


class _MethodRule(Rule):
    """One of the choices, or a user's own `FUNCTION`."""

    @property
    def allowed(self) -> str:
        return f"{super().allowed}, or FILE.py:FUNCTION"

    def convert(self, name: str, value: Any) -> Any:
        return value if FUNCTION.fullmatch(str(value)) else super().convert(name, value)


#: The rule of a parameter that is text or None.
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
    "kappa_extension": TEXT,
    "kappa_plane": Rule(int, 1, 8192, optional=True),
    "kappa_pixel": TEXT,
    "field_size": Rule(float, 1, 120, optional=True),
    "n_grid": Rule(int, 11, 513),
    "lens": Rule(choices=(*LENSES, "nbody", *shipped.LENSES)),
    "window": Rule(float, 0.01, 10, optional=True),
    "smoothing": Rule(float, 1e-4, 600, optional=True),
    "n_steps": Rule(int, 1, 10_000, optional=True),
    "g_window": Rule(float, 0, 4),
    "aspect": Rule(float, 1, 4),
    "fit_radius": Rule(float, 0.1, 60, optional=True),
    "n_realisations": Rule(int, 0, 100_000),
    "output_dir": TEXT,
    "catalog": TEXT,
    # Of the test of methods.
    "lenses": TEXT,
    "maps": TEXT,
    "write_catalogues": Rule(bool),
    # Of the forecast.
    "m200": Rule(float, 1e12, 1e16),
    "concentration": Rule(float, 1, 20),
    "axis_ratio": Rule(float, 0.3, 1),
    "survey": Rule(choices=("euclid", "rubin", "hst", "jwst")),
    "density": Rule(float, 1, 1000, optional=True),
    "shape_noise": Rule(float, 0.01, 0.5, optional=True),
    "z_median": Rule(float, 0.2, 4, optional=True),
    # The primer's. Its redshifts are not z_lens and z_source, which describe a user's catalogue.
    "lens_redshift": Rule(float, 0.01, 3),
    "source_redshift": Rule(float, 0.02, 10),
    "velocity_dispersion": Rule(float, 100, 2500),
    "lens_flattening": Rule(float, 0.02, 0.3),
    "source_radius": Rule(float, 0.02, 0.1),
    "seeing": Rule(float, 0.4, 1.5),
    "sky_noise": Rule(float, 0, 0.3),
}
#: The parameters that name a file to read.
FILES = "kappa_map", "catalog", "redshift_distribution", "boost", "images", "members", "maps"


def flag_rules() -> dict[str, Rule]:
    """The rule of each flag of ``lenscore map``, by its keyword.

    The notebook that reports on a user's catalogue takes these flags as parameters.
    """
    # Imported late, since the paper's own chapters must run without the toolkit.
    from lensmap.catalog.options import ReadOptions
    from lensmap.mapping.options import MapOptions

    options = fields(ReadOptions) + fields(MapOptions)
    return {option.name: option.metadata["rule"] for option in options}


def all_rules() -> dict[str, Rule]:
    """The rule of every parameter that a notebook may have."""
    rules = dict(RULES)
    for name, rule in flag_rules().items():
        if name in ("seed", "realisations"):  # the notebooks have seed and n_realisations
            continue
        # A notebook takes a list as text, with semicolons between the items.
        rules[name] = TEXT if rule.count else rule
    rules["method"] = _MethodRule(optional=True, choices=rules["method"].choices)
    return rules


def checked(values: dict[str, Any]) -> dict[str, Any]:
    """Pick the parameters out of ``values``, convert each to its type, and check its range.

    The flags' rules, which import the toolkit, are loaded only if `RULES` lacks one of the names.
    """
    rules = RULES if values.keys() <= RULES.keys() else all_rules()
    converted = {}
    for name, rule in rules.items():
        if name in values:
            converted[name] = rule.convert(name, values[name])
    return converted


def input_files(values: dict[str, Any]) -> dict[str, Path]:
    """The absolute path for each parameter that names a file. A missing file is an error."""
    paths = {}
    if function := FUNCTION.fullmatch(str(values.get("method"))):
        paths["method"] = Path(function[1]).expanduser().absolute()
    for name in FILES:
        if values.get(name) and (name, values[name]) != ("boost", "off"):
            paths[name] = Path(values[name]).expanduser().absolute()
    for name, path in paths.items():
        if not path.exists():
            raise InputError(f"{name}: there is no file {values[name]}")
    return paths


def as_flags(values: dict[str, Any]) -> dict[str, Any]:
    """A copy of checked parameters, with the text of each list-valued flag split into a list."""
    flags = dict(values)
    for name, rule in flag_rules().items():
        if rule.count and values.get(name) and name not in FILES:  # a notebook takes one file
            flags[name] = _split_list(values[name], rule)
    return flags


def _split_list(text: str, rule: Rule) -> list[Any]:
    """Split a list at semicolons. Numbers may also be written as "[1, 2]" or "1 2"."""
    is_bracketed = re.fullmatch(r"\s*[\[(][-+\d.,\s]+[\])]\s*", text)  # numbers, as in "[0, 3]"
    if rule.kind is str and not is_bracketed:
        return text.split(";")
    items = re.split(r"[;,\s]+", text.strip("[]() "))
    return [number_or_text(item) for item in items]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint for a mistyped name: the closest of the ``known`` names, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {nearest[0]}?"
    return f"choose from {', '.join(known)}"
