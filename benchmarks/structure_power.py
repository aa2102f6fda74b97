"""Remake the table of structure along the line of sight. It needs CAMB: pip install camb."""

from pathlib import Path

import camb
import numpy as np
from astropy.cosmology import Planck18

TABLE = Path(__file__).resolve().parents[1] / "lensmap/mapping/measure/line_of_sight.csv"
MULTIPOLES = np.geomspace(10, 1e5, 13)
SLABS, THICKNESS, STEPS = 28, 250, 20  # out to z = 3.6, in comoving Mpc, and steps in each slab

if __name__ == "__main__":
    h, matter = Planck18.h, Planck18.Om0
    parameters = camb.set_params(
        H0=100 * h,
        ombh2=Planck18.Ob0 * h**2,
        omch2=Planck18.Odm0 * h**2,
        mnu=0.06,
        As=2.105e-9,
        ns=0.9665,
        halofit_version="takahashi",
    )
    power = camb.get_matter_power_interpolator(
        parameters, zmax=4, kmax=50, hubble_units=False, k_hunit=False, extrap_kmax=1e5
    )
    distance = (np.arange(SLABS * STEPS) + 0.5) * THICKNESS / STEPS
    z = camb.get_background(parameters).redshift_at_comoving_radial_distance(distance)
    kernel = 1.5 * matter * (100 * h / 299_792.458) ** 2 * (1 + z)
    limber = [kernel**2 * power.P(z, (ell + 0.5) / distance, grid=False) for ell in MULTIPOLES]
    slabs = np.reshape(limber, (-1, SLABS, STEPS)).mean(axis=2).T * THICKNESS
    middles = np.column_stack([each.reshape(SLABS, STEPS).mean(axis=1) for each in (z, distance)])
    rows = np.hstack([middles, slabs * MULTIPOLES**2 / (2 * np.pi)])
    header = (
        f"Made by benchmarks/structure_power.py with CAMB {camb.__version__}: Planck18, halofit.\n"
        "One row for each slab of the universe: its redshift, its comoving distance in Mpc, and\n"
        "the l^2 C/2pi of kappa that it gives infinitely distant sources, by Limber's formula,\n"
        "at 13 multipoles l spaced evenly in log l from 10 to 100000."
    )
    np.savetxt(TABLE, rows, "%.4g", ",", header=header)
