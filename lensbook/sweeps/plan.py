"""Which runs a sweep needs, checked before any of them starts."""

import hashlib
import itertools
import json
import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import numpy as np

from lensbook.chapter import parameters
from lensbook.parameter_cell import Declared, declared_parameters
from lensbook.publishing.book import sources
from lensbook.sweeps import watch
from lensbook.sweeps.values import doubts, typed
from lenscore.errors import InputError
from lenscore.version import __version__

MOST_RUNS = 100_000  # days of work, so a larger sweep is taken for a mistake
LONGEST_NAME = 80  # characters of a run's folder name that spell out its values

_SHORT_DIGEST = 10  # hexadecimal digits
_SOURCE_SUFFIXES = ".py", ".csv", ".toml", ".json", ".js", ".npz"


@dataclass(frozen=True)
class Case:
    """One run of a sweep.

    ``values`` are the parameters as the table shows them. ``given`` are the same parameters as the
    notebook receives them, with absolute paths for input files. ``stamp`` is a digest of what the
    results depend on: the parameters, the notebook, the `software` and the input files' sizes and
    dates. A stored run is reused only if its stamp is the same. ``warnings`` are doubts about the
    parameters that do not stop the run.
    """

    values: dict[str, Any]
    given: dict[str, Any]
    stamp: str
    warnings: tuple[str, ...] = ()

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
    """lenscore's version, a digest of its code and data, and its libraries' versions."""
    paths: list[Path] = []
    for package in "lenscore", "lensmap", "lensbook":
        folder = Path(str(resources.files(package)))
        paths += sorted(path for path in folder.rglob("*") if _is_source(path.relative_to(folder)))
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]
    source = _digest(digests)[:_SHORT_DIGEST]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "astropy"))
    return f"lenscore {__version__} (source {source}), {libraries}"


def _is_source(path: Path) -> bool:
    """Whether a package's file is code or data. Only a wheel has the book's own ``_sources``."""
    return path.suffix in _SOURCE_SUFFIXES and path.parts[0] != "_sources"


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
    _check_language(notebook)
    declared = declared_parameters(notebook)
    if not declared:
        raise InputError("the notebook has no parameters: set them in a cell tagged 'parameters'")
    # Only a notebook that has its parameters checked by lenscore is held to lenscore's ranges.
    rules = parameters.all_rules() if _uses_chapter(notebook) else {}
    code_digest = _digest([cell.source for cell in notebook.cells], software())
    digest_of_files = cache(_digest_of_files)  # many cases name the same files

    by_folder: dict[str, Case] = {}
    for grid in grids:
        choices = {name: _checked(name, values, declared, rules) for name, values in grid.items()}
        # Counted in floats, since a product of NumPy integers could overflow.
        n_combinations = np.prod([float(len(values)) for values in choices.values()])
        if len(by_folder) + n_combinations > MOST_RUNS:
            raise InputError(f"that makes over {MOST_RUNS:,} runs: give fewer values")
        for combination in itertools.product(*choices.values()):
            values = dict(zip(choices, combination, strict=True))
            case = _make_case(values, declared, rules, code_digest, digest_of_files)
            by_folder[case.folder] = case
    if not any(case.values for case in by_folder.values()):
        raise InputError("there is nothing to sweep: give -p NAME VALUE...")
    return list(by_folder.values())


def _check_language(notebook: nbformat.NotebookNode) -> None:
    """Refuse a notebook that says that it is not written in Python."""
    of_kernel = notebook.metadata.get("kernelspec", {}).get("language")
    language = of_kernel or notebook.metadata.get("language_info", {}).get("name") or "python"
    if "python" not in language.lower():
        raise InputError(f"the notebook is in {language}, but a sweep runs only Python")


def _uses_chapter(notebook: nbformat.NotebookNode) -> bool:
    """Whether the notebook's code makes a `Chapter`. Prose and comments do not count."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    return bool(re.search(r"^[^#\n]*\bChapter\(", code, re.MULTILINE))


def _make_case(
    values: dict[str, Any],
    declared: dict[str, Declared],
    rules: dict[str, Any],
    code_digest: str,
    digest_of_files: Callable[[str], str | None],
) -> Case:
    """The case of these ``values``, stamped with the files that any parameter names."""
    files = parameters.input_files(values) if rules else {}
    given = values | {name: str(path) for name, path in files.items()}
    texts = _texts_of_run(given, declared)
    if "method" in files:  # a function in that file
        given["method"] += ":" + values["method"].rpartition(":")[2]
    warnings = []
    for name, value in values.items():
        if name not in rules:
            warnings += doubts(name, value, declared[name].annotation)

    file_digests = []
    for text in texts:
        file_digest = digest_of_files(text)
        if file_digest is None:
            warnings.append(f"{text} holds too many files to watch, so no run is reused")
            file_digest = str(time.time_ns())
        file_digests.append(file_digest)
    return Case(values, given, _digest(code_digest, given, file_digests), tuple(warnings))


def _texts_of_run(given: dict[str, Any], declared: dict[str, Declared]) -> list[str]:
    """Every string in a run's parameters, whether ``given`` or left at the default."""
    texts: list[str] = []
    for name, parameter in declared.items():
        if name in given:
            texts += watch.texts_in(given[name])
        elif name != "output_dir":
            texts += parameter.texts
    return texts


def _digest_of_files(text: str) -> str | None:
    """A digest of the files that ``text`` names, or None if they are too many."""
    states = watch.file_states(text)
    return None if states is None else _digest(states)


def _checked(
    name: str, values: Any, declared: dict[str, Declared], rules: dict[str, Any]
) -> list[Any]:
    """One parameter's values as a list, converted by the parameter's rule if it has a rule."""
    if name == "output_dir":
        raise InputError("each run gets an output_dir of its own: use --out")
    if name not in declared:
        hint = parameters.suggestion(name, (each for each in declared if each != "output_dir"))
        raise InputError(f"the notebook has no parameter {name!r}: {hint}")
    is_collection = np.iterable(values) and not isinstance(values, str | Mapping)
    values = list(values) if is_collection else [values]
    if not values:
        raise InputError(f"{name} needs at least one value")
    if name in rules:
        return [rules[name].convert(name, value) for value in values]
    return [typed(name, value, declared[name].annotation) for value in values]
