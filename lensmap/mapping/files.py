"""Check where a map may be written, so that a slip overwrites nothing."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from lenscore.errors import InputError


def output_paths(path: str | Path, inputs: Sequence[Path], overwrite: bool) -> tuple[Path, Path]:
    """The paths of the FITS file and its picture, if both may be written."""
    path = Path(path).expanduser()
    if path.is_dir() or path.suffix.lower() == ".png":
        raise InputError(f"--out must name a FITS file, such as map.fits, not {path}")
    # Only letters make an extension, so that k_z0.3 and k_z0.5 get a picture each.
    picture = path.with_name(
        re.sub(r"(?<=.)(\.[A-Za-z]+)?(\.gz)?$", "", path.name, count=1) + ".png"
    )
    for target in path, picture:
        if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
            raise InputError(
                f"{target} is the input catalogue or distribution: choose another --out"
            )
        if target.is_dir() or (target.exists() and not overwrite):
            remedy = "move it" if target.is_dir() else "add --overwrite"
            raise InputError(f"{target} exists: {remedy}, or choose another --out")
    if not (folder := next(parent for parent in path.parents if parent.exists())).is_dir():
        raise InputError(f"{folder} is a file, not a folder: choose another --out")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in the folder {folder}: choose another --out")
    return path, picture
