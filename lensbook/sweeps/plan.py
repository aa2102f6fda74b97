"""Which runs a sweep needs, checked before any of them starts."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
import papermill

from lensbook.chapter import parameters
from lensbook.publishing.book import sources
from lenscore.errors import InputError
from lenscore.version import __version__

MOST_RUNS = 100_000  # days of work, so a larger sweep is taken for a mistake
LONGEST_NAME = 80  # characters of a run's folder name that spell out its values

_SHORT_DIGEST = 10  # hexadecimal digits


@dataclass(frozen=True)
class Case:
    """One run of a sweep.

    ``values`` are the parameters as the table shows them. ``given`` are the same parameters as the
    notebook receives them, with absolute paths for input files. ``stamp`` is a digest of what the
    results depend on: the parameters, the notebook, the `software` and the input files' sizes and
    dates. A stored run is reused only if its stamp is the same.
    """

    values: dict[str, Any]
    given: dict[str, Any]
    stamp: str

    @property
    def label(self) -> str:
        """The values as ``name=value`` pairs, for a progress message."""
        return " ".join(f"{name}={value!r}" for name, value in self.values.items())

    @property
    def folder(self) -> str:
        """The name of the run's folder, which is safe on any system and in any shell.

        The name spells out the values, and ends with their digest so that it is unique.
        """
        words = "_".join(f"{name}-{value}" for name, value in sorted(self.values.items()))
        safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", words)[:LONGEST_NAME]
        return f"{safe}_{_digest(self.values)[:_SHORT_DIGEST]}"


def _digest(*parts: Any) -> str:
    """The SHA-256 of values that JSON can hold, in hexadecimal."""
    text = json.dumps(parts, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def software() -> str:
    """One line with lenscore's version, a digest of its source, and its libraries' versions."""
    paths: list[Path] = []
    for package in "lenscore", "lensmap", "lensbook":
        folder = Path(str(resources.files(package)))
        paths += sorted([*folder.rglob("*.py"), *folder.rglob("*.csv")])
    texts = [path.read_text("utf-8") for path in paths]
    source = _digest(texts)[:_SHORT_DIGEST]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "astropy"))
    return f"lenscore {__version__} (source {source}), {libraries}"


def find_notebook(name: str | Path) -> tuple[Path, nbformat.NotebookNode]:
    """Return the path and content of a notebook: the file ``name``, or else one of the book's."""
    path = Path(name).expanduser()
    if not path.is_file():
        path = _find_in_book(path, name)
    try:
        return path, nbformat.read(path, 4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path} is not a notebook: give an .ipynb file") from None


def _find_in_book(path: Path, as_typed: str | Path) -> Path:
    """The book's notebook whose path ends with ``path``. The extension may be left out."""
    notebooks = {each.stem: each for each in sources().glob("book/**/*.ipynb")}
    if path.stem in notebooks:
        candidate = notebooks[path.stem]
        ending = path.with_name(f"{path.stem}.ipynb")
        if candidate.match(str(ending)):
            return candidate
    hint = parameters.suggestion(path.stem, notebooks)
    raise InputError(f"there is no notebook {as_typed}: {hint}")


def cases(notebook: nbformat.NotebookNode, grids: Iterable[Mapping[str, Any]]) -> list[Case]:
    """A `Case` for every combination of values in each grid, without duplicates.

    A grid maps the name of each parameter to its values, or to a single value.
    """
    declared = papermill.inspect_notebook(notebook)
    cells = [cell.source for cell in notebook.cells]
    # Only a notebook that has its parameters checked by lenscore is held to lenscore's ranges.
    uses_chapter = any("Chapter(" in cell for cell in cells)
    rules = parameters.all_rules() if uses_chapter else {}
    code_digest = _digest(cells, software())

    by_folder: dict[str, Case] = {}
    for grid in grids:
        choices = {name: _checked(name, values, declared, rules) for name, values in grid.items()}
        # Counted in floats, since a product of NumPy integers could overflow.
        n_combinations = np.prod([float(len(values)) for values in choices.values()])
        if len(by_folder) + n_combinations > MOST_RUNS:
            raise InputError(f"that makes over {MOST_RUNS:,} runs: give fewer values")
        for combination in itertools.product(*choices.values()):
            values = dict(zip(choices, combination, strict=True))
            files = parameters.input_files(values) if uses_chapter else {}
            case = _make_case(values, files, code_digest)
            by_folder[case.folder] = case
    if not any(case.values for case in by_folder.values()):
        raise InputError("there is nothing to sweep: give -p NAME VALUE...")
    return list(by_folder.values())


def _make_case(values: dict[str, Any], files: dict[str, Path], code_digest: str) -> Case:
    """The case of these ``values``. ``files`` has the absolute path of each input file."""
    given = values | {name: str(path) for name, path in files.items()}
    file_states = [_sizes_and_dates(path) for path in files.values()]
    return Case(values, given, stamp=_digest(code_digest, given, file_states))


def _checked(name: str, values: Any, declared: dict[str, Any], rules: dict[str, Any]) -> list[Any]:
    """One parameter's values as a list, converted by the parameter's rule if it has a rule.

    ``declared`` is papermill's description of the notebook's parameters.
    """
    if name == "output_dir":
        raise InputError("each run gets an output_dir of its own: use --out")
    if name not in declared:
        hint = parameters.suggestion(name, (each for each in declared if each != "output_dir"))
        raise InputError(f"the notebook has no parameter {name!r}: {hint}")
    is_collection = np.iterable(values) and not isinstance(values, str)
    values = list(values) if is_collection else [values]
    if not values:
        raise InputError(f"{name} needs at least one value")
    if name in rules:
        return [rules[name].convert(name, value) for value in values]
    is_text = declared[name]["inferred_type_name"] == "str"
    return [_convert_without_rule(value, is_text) for value in values]


def _convert_without_rule(value: Any, is_text: bool) -> Any:
    """Convert the value of a reader's own parameter to a plain Python value.

    Unless the parameter is annotated as ``str`` (``is_text``), text is put in lower case and read
    as JSON, which gives a number, a truth value, a list or None. Text that is not JSON stays text.
    """
    if not isinstance(value, str | Path):
        return np.asarray(value).tolist()
    text = str(value)
    if is_text:
        return text
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        return text


def _sizes_and_dates(path: Path) -> list[tuple[int, int]]:
    """The size and modification time of a file, or of everything in a folder."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    states = [file.stat() for file in files]
    return [(state.st_size, state.st_mtime_ns) for state in states]
