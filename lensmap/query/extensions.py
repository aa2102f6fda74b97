"""The FITS extensions that hold a `Lens`. Lengths in them are arcminutes on the map's plane."""

from dataclasses import replace

import numpy as np
from astropy.io import fits
from astropy.table import Table

from lenscore.physics import Array, Grid
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.catalog import sky
from lensmap.fit.draws import LensDraws, Sightlines
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.strong.blobs import Blobs, DetailedLens
from lensmap.query.frame import Frame
from lensmap.query.lens import Lens
from lensmap.query.planes import SourcePlanes

_OF_PLANES = "z_lens", "z_source", "efficiency", "redshifts", "distances"
_OF_SIGHTLINES = "los_strengths", "los_spreads", "los_kappa", "los_gamma1", "los_gamma2"


def lens_to_hdus(lens: Lens) -> list[fits.BinTableHDU | fits.ImageHDU]:
    """LENS, LENSHALOES, LENSBLOBS, LENSHEIGHTS if there are blobs, and LENSAREA."""
    model = lens.model
    frame = lens.frame
    blobs = model.best.blobs
    halo_sums = model.best.haloes, *model.haloes
    blob_columns = {
        "x": blobs.centres.real,
        "y": blobs.centres.imag,
        "width": blobs.widths,
        "height": blobs.heights,
    }
    hdus = [
        fits.BinTableHDU(_settings(lens, halo_sums), name="LENS"),
        fits.BinTableHDU(_halo_table(halo_sums), name="LENSHALOES"),
        fits.BinTableHDU(Table(blob_columns), name="LENSBLOBS"),
    ]
    if blobs.widths.size:
        hdus.append(fits.ImageHDU(model.heights.astype(np.float32), name="LENSHEIGHTS"))
    wcs_header = sky.grid_wcs(frame.grid, frame.tangent_point).to_header()
    hdus.append(fits.ImageHDU(frame.constrained.astype(np.uint8), wcs_header, "LENSAREA"))
    return hdus


def _settings(lens: Lens, halo_sums: tuple[HaloSum, ...]) -> Table:
    """A table of one row, which unlike a header keeps every digit."""
    grid = lens.frame.grid
    values = {
        "has_images": lens.has_images,
        "unit": lens.frame.unit,
        "pixel": float(grid.pixel),
        "centre": [grid.centre.real, grid.centre.imag],
        "sheets": [float(each.sheet) for each in halo_sums],
    }
    if lens.frame.tangent_point:
        values["tangent_point"] = list(lens.frame.tangent_point)
    if lens.planes:
        values |= {name: getattr(lens.planes, name) for name in _OF_PLANES}
    if sightlines := lens.model.sightlines:
        *real, gamma = sightlines
        values |= dict(zip(_OF_SIGHTLINES, [*real, gamma.real, gamma.imag], strict=True))
    return Table({name: np.array([value]) for name, value in values.items()})


def _halo_table(halo_sums: tuple[HaloSum, ...]) -> Table:
    """A row for each halo of each lens. Its ``count`` amplitudes and cores are padded with 0."""
    draws = [number for number, each in enumerate(halo_sums) for _ in each.haloes]
    haloes = [halo for each in halo_sums for halo in each.haloes]
    counts = np.array([halo.cores.size for halo in haloes], np.int16)
    amplitudes, cores = np.zeros((2, len(haloes), counts.max(initial=2)))
    for row, halo in enumerate(haloes):
        amplitudes[row, : counts[row]] = halo.amplitudes
        cores[row, : counts[row]] = halo.cores
    centres = np.array([halo.centre for halo in haloes], complex)
    stretches = np.array([halo.stretch for halo in haloes], complex)
    columns = {
        "draw": np.array(draws, np.int32),
        "x": centres.real,
        "y": centres.imag,
        "stretch1": stretches.real,
        "stretch2": stretches.imag,
        "count": counts,
        "amplitudes": amplitudes,
        "cores": cores,
    }
    return Table(columns)


def lens_from_hdus(hdus: fits.HDUList) -> Lens:
    """The lens in an open FITS file: the inverse of `lens_to_hdus`."""
    settings = {name: values[0] for name, values in _columns(hdus["LENS"]).items()}
    best_haloes, *drawn_haloes = _halo_sums(_columns(hdus["LENSHALOES"]), settings["sheets"])
    of_blobs = _columns(hdus["LENSBLOBS"])
    blobs = Blobs(of_blobs["x"] + 1j * of_blobs["y"], of_blobs["width"], of_blobs["height"])
    heights = np.zeros((len(drawn_haloes), 0))
    if blobs.widths.size:
        heights = hdus["LENSHEIGHTS"].data.astype(float)
    model = LensDraws(DetailedLens(best_haloes, blobs), tuple(drawn_haloes), heights)
    if "los_kappa" in settings:
        strengths, spreads, kappa, gamma1, gamma2 = (settings[name] for name in _OF_SIGHTLINES)
        model = replace(
            model, sightlines=Sightlines(strengths, spreads, kappa, gamma1 + 1j * gamma2)
        )

    constrained = hdus["LENSAREA"].data.astype(bool)
    ny, nx = constrained.shape
    grid = Grid(nx, ny, float(settings["pixel"]), complex(*settings["centre"]))
    tangent_point = None
    if "tangent_point" in settings:
        ra, dec = settings["tangent_point"].tolist()
        tangent_point = ra, dec
    frame = Frame(tangent_point, float(settings["unit"]), grid, constrained)

    planes = None
    if "z_lens" in settings:
        planes = SourcePlanes(**{name: settings[name] for name in _OF_PLANES})
    return Lens(model, frame, planes, bool(settings["has_images"]))


def _columns(hdu: fits.BinTableHDU) -> dict[str, Array]:
    """A table's columns as floats in this machine's byte order."""
    return {name: np.array(hdu.data[name], float) for name in hdu.columns.names}


def _halo_sums(columns: dict[str, Array], sheets: Array) -> list[HaloSum]:
    """The best lens's haloes, and then each draw's, from the columns of `_halo_table`."""
    centres = columns["x"] + 1j * columns["y"]
    stretches = columns["stretch1"] + 1j * columns["stretch2"]

    def halo(row: np.intp) -> Ellipsoid:
        count = int(columns["count"][row])
        amplitudes = columns["amplitudes"][row, :count]
        cores = columns["cores"][row, :count]
        return Ellipsoid(complex(centres[row]), complex(stretches[row]), amplitudes, cores)

    return [
        HaloSum(tuple(map(halo, np.flatnonzero(columns["draw"] == number))), float(sheet))
        for number, sheet in enumerate(sheets)
    ]
