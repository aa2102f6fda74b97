"""A folder that lenscore writes into, in which it replaces only what it wrote itself."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from astropy.io import fits
from PIL import Image

from lenscore.errors import InputError
from lenscore.support.drawing import DPI
from lenscore.support.files import write_atomically

#: The hidden file that lists what was written. Each line is a file's SHA-256 and its name.
LEDGER = ".lenscore-files"


class OutputFolder:
    """The folder ``path``, which the user chose by the flag or parameter ``option``.

    Files are named by their path within the folder. One that the user made or changed is never
    replaced, and nor is any of the run's ``inputs``.
    """

    def __init__(self, path: Path, option: str, inputs: Iterable[Path] = ()) -> None:
        self.path = path
        self.option = option
        self.inputs = {each.resolve() for each in inputs}

    def check(self, names: Iterable[str]) -> None:
        """Raise an `InputError` unless the files with these ``names`` may be written."""
        ledger = self._ledger()
        remedy = f"move it, or choose another {self.option}"
        for name in names:
            path = self.path / name
            for parent in path.parents:
                if parent.is_file():
                    raise InputError(f"{parent} is a file, where a folder is needed: {remedy}")
            if not path.exists():
                continue
            if path.resolve() in self.inputs:
                raise InputError(f"{path} is an input of this run, and would be replaced: {remedy}")
            if name in ledger and not _is_unchanged(path, ledger[name]):
                raise InputError(f"{path} was changed after lenscore wrote it: {remedy}")
            if name not in ledger and not _predates_ledger(self.path, name):
                raise InputError(f"{path} is not from an earlier run, and is in the way: {remedy}")

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write all the files, or none if one of them may not be replaced."""
        self.check(contents)
        ledger = self._ledger()
        lines = ""
        for name, content in contents.items():
            if _digest(content) not in ledger.get(name, ()):
                lines += json.dumps([_digest(content), name]) + "\n"
        # Appended, so that runs can share a folder; and first, so that a killed run leaves no
        # file unlisted.
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / LEDGER).open("a", encoding="ascii") as file:
            file.write(lines)
        write_atomically({self.path / name: content for name, content in contents.items()})

    def remove_stale(self, current: Iterable[str], within: str = "") -> None:
        """Delete our unchanged files whose names begin with ``within``, except the ``current``."""
        ledger = self._ledger()
        for name in ledger.keys() - set(current):
            path = self.path / name
            is_ours = name.startswith(within) and _is_unchanged(path, ledger[name])
            if is_ours and path.resolve() not in self.inputs:
                path.unlink()

    def _ledger(self) -> dict[str, set[str]]:
        """For each name, the digests of all that has been written under it."""
        digests: dict[str, set[str]] = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            for line in (self.path / LEDGER).read_bytes().splitlines():
                with suppress(ValueError):  # a line that was cut off
                    digest, name = json.loads(line)
                    digests.setdefault(name, set()).add(digest)
        return digests


def files_in(folder: Path) -> dict[str, bytes]:
    """The content of every file under ``folder`` but its `LEDGER`, by its path within it."""
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_unchanged(path: Path, digests: set[str]) -> bool:
    return path.is_file() and _digest(path.read_bytes()) in digests


def _predates_ledger(folder: Path, name: str) -> bool:
    """Whether version 0.3 or earlier, which kept no ledger, wrote this file. Its content tells."""
    path = folder / name
    with suppress(OSError, ValueError, TypeError, KeyError):  # then it is not what we wrote
        if name.startswith("html/"):
            return _predates_ledger(folder, "results.json")
        if name.startswith("notebooks/"):  # the site offers a copy of each
            copy = folder / "html/_sources/book" / name.removeprefix("notebooks/")
            return path.read_bytes() == copy.read_bytes()
        if path.suffix == ".ipynb":  # of a sweep; JupyterLab would have added Python's version
            metadata = json.loads(path.read_bytes())["metadata"]
            return "papermill" in metadata or "version" not in metadata.get("language_info", {})
        if (folder / "run.json").exists():  # a run of a sweep, which may write files of any kind
            return "results" not in json.loads((folder / "run.json").read_bytes())
        if name == "sweep.csv":
            return b"status,cause,warnings,notebook" in path.read_bytes()
        if name == "book.pdf":  # a viewer that saves notes adds an ending, or names itself
            pdf = path.read_bytes()
            is_printed_book = b"/Title (lenscore)" in pdf and b"/Producer (Skia/PDF" in pdf
            return is_printed_book and pdf.count(b"%%EOF") == 1
        if path.suffix == ".pdf":
            return b"Matplotlib" in path.read_bytes() and b"CreationDate" not in path.read_bytes()
        if path.suffix == ".png":
            with Image.open(path) as picture:
                return "Software" not in picture.info and round(picture.info["dpi"][0]) == DPI
        if path.suffix == ".json":
            record = json.loads(path.read_bytes())
            return "format_version" in record and "lenscore" in record["versions"]
        if path.suffix == ".fits":  # the report's map, which `lenscore map` could also have made
            is_report = _predates_ledger(folder, f"results/{path.stem}.json")
            return is_report and "LCFORMAT" in fits.getheader(path)
    return False
