"""The work of ``lenscore predict``: from a map's file and a table of sources, to new files."""

import warnings
from pathlib import Path

import numpy as np
from astropy.table import Table, hstack

from lenscore.errors import DataWarning
from lenscore.support.files import write_atomically
from lensmap.catalog.lists.sources import SourceList, read_sources
from lensmap.catalog.positions import Coordinates
from lensmap.mapping.result.mass_map import read_map
from lensmap.mapping.result.output_paths import check_outputs
from lensmap.query import table_files
from lensmap.query.lens import Lens


def write_predictions(
    map_path: Path,
    sources_path: Path,
    out: Path,
    *,
    counter_images: Path | None = None,
    regions: Path | None = None,
    overwrite: bool = False,
) -> str:
    """Write the files of the flags with these names, all or none, and return a summary."""
    given = {"--out": out, "--counter-images": counter_images, "--regions": regions}
    paths = {flag: path.expanduser() for flag, path in given.items() if path is not None}
    check_outputs(paths, [map_path.expanduser(), sources_path.expanduser()], overwrite)
    for flag, path in paths.items():
        if flag != "--regions":
            table_files.check_suffix(path, flag)
    lens = read_map(map_path).lens
    coordinates = Coordinates(lens.frame.tangent_point, lens.frame.unit)
    sources = read_sources(sources_path, coordinates, needs_z=lens.z_lens is not None)

    predicted = lens.predict(sources.first, sources.second, sources.z)
    predicted = _with_ids(predicted, sources.ids)
    contents = {paths["--out"]: table_files.as_bytes(predicted, out)}
    lines = [f"Lens: {lens.description}", f"Sources: {len(predicted)}"]

    others = None
    if counter_images:
        images = _all_images(lens, sources)
        contents[paths["--counter-images"]] = table_files.as_bytes(images, counter_images)
        others = images[~images["given"]]
        lines.append(f"Counter-images: {len(others)}")
    if regions:
        text = lens.regions(sources=predicted, images=others)
        contents[paths["--regions"]] = text.encode()

    write_atomically(contents)
    lines.append("Wrote " + ", ".join(map(str, contents)))
    return "\n".join(lines)


def _all_images(lens: Lens, sources: SourceList) -> Table:
    """Every image of each source, with its ids, and with delays if the lens has a redshift."""
    has_delays = lens.z_lens is not None
    if not has_delays:
        message = "the counter-images have no time delays: for those, remake the map with --z-lens"
        warnings.warn(message, DataWarning, stacklevel=3)
    images = lens.counter_images(sources.first, sources.second, sources.z, delays=has_delays)
    return _with_ids(images, sources.ids[np.array(images["source"])])


def _with_ids(table: Table, ids: Table) -> Table:
    return hstack([ids, table]) if ids.columns else table
