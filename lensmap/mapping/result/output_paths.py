"""Check where a map or a table may be written, so that a mistyped path overwrites nothing."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from lenscore.errors import InputError


def output_paths(path: str | Path, inputs: Sequence[Path], overwrite: bool) -> tuple[Path, Path]:
    """The paths of a map's FITS file and of the PNG picture beside it.

    Raises an `InputError` unless both may be written. An existing file is replaced only with
    ``overwrite``, and never if it is one of the ``inputs``. Nothing is created here.
    """
    path = Path(path).expanduser()
    if path.is_dir() or path.suffix.lower() == ".png":
        raise InputError(f"--out must name a FITS file, such as map.fits, not {path}")
    picture = _picture_path(path)
    _check_target(path, inputs, overwrite, "--out")
    _check_target(picture, inputs, overwrite, "--out")
    _check_folder(path, "--out")
    return path, picture


def check_outputs(paths: dict[str, Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise an `InputError` unless the ``paths``, keyed by their flags, may all be written."""
    flags_by_file: dict[Path, str] = {}
    for flag, path in paths.items():
        _check_target(path, inputs, overwrite, flag)
        _check_folder(path, flag)
        first_flag = flags_by_file.setdefault(path.resolve(), flag)
        if first_flag != flag:
            raise InputError(f"{first_flag} and {flag} are both {path}: give each its own file")


def _picture_path(path: Path) -> Path:
    """``path`` with ".png" in place of its extension and of any ".gz"."""
    # Only letters make an extension, so that k_z0.3 and k_z0.5 get a picture each.
    stem = re.sub(r"(?<=.)(\.[A-Za-z]+)?(\.gz)?$", "", path.name, count=1)
    return path.with_name(stem + ".png")


def _check_target(target: Path, inputs: Sequence[Path], overwrite: bool, flag: str) -> None:
    """Refuse to replace an input or a folder, or without ``overwrite``, any file."""
    if not target.exists():
        return
    if any(source.exists() and target.samefile(source) for source in inputs):
        raise InputError(f"{target} is the input, or one of the inputs: choose another {flag}")
    if target.is_dir():
        raise InputError(f"{target} exists: move it, or choose another {flag}")
    if not overwrite:
        raise InputError(f"{target} exists: add --overwrite, or choose another {flag}")


def _check_folder(path: Path, flag: str) -> None:
    """Refuse a path whose nearest existing parent is not a writable folder."""
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder: choose another {flag}")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in the folder {folder}: choose another {flag}")
