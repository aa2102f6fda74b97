"""MACS J0416's images, fitted with a parametric model of lenstronomy's. Needs that package.

The model is the usual kind: three cored ellipsoids, an external shear, and a truncated isothermal
sphere on each member, scaled with its light. The profiles are lenstronomy's, and the least squares
are SciPy's. The first haloes start on the two brightest galaxies.
"""

import time

import numpy as np
from cases import DATA
from left_out import folds, j0416_images, misfit, offsets
from lenstronomy.LensModel.lens_model import LensModel
from multiple_images import described
from scipy.optimize import least_squares

_, IMAGES, ON_THE_PLANE = j0416_images(1.3)
RA, DEC, MAGNITUDE = np.loadtxt(DATA / "macs0416_members.cat", usecols=(1, 2, 6)).T
PLACES, SIZES = 60 * ON_THE_PLANE(RA, DEC), 10 ** (0.2 * (MAGNITUDE.min() - MAGNITUDE))
HALOES, MEMBERS = LensModel(["NIE"] * 3 + ["SHEAR"]), LensModel(["PJAFFE"] * PLACES.size)
NAMES = "theta_E", "e1", "e2", "s_scale", "center_x", "center_y"


def fields_of(model, keywords, positions):
    """lenstronomy's deflection, κ and γ, in lenscore's terms."""
    where = 60 * positions.real, 60 * positions.imag, keywords
    (x, y), (xx, xy, _, yy) = model.alpha(*where), model.hessian(*where)
    return np.array([(x + 1j * y) / 60, (xx + yy) / 2, (xx - yy) / 2 + 1j * xy])


def members(positions):
    """The galaxies' fields, to be scaled as a whole."""
    each = (
        {"sigma0": 10, "Ra": 0.1 * s, "Rs": 10 * s, "center_x": p.real, "center_y": p.imag}
        for p, s in zip(PLACES, SIZES, strict=True)
    )
    return fields_of(MEMBERS, list(each), positions)


def lens(values, galaxies=members):
    """The fields of the whole model."""
    keywords = [dict(zip(NAMES, own, strict=True)) for own in values[:18].reshape(3, 6)]
    keywords.append({"gamma1": values[18], "gamma2": values[19]})

    def fields(positions):
        total = fields_of(HALOES, keywords, positions) + values[20] * galaxies(positions)
        return total[0], total[1].real, total[2]

    return fields


def fitted(used):
    """The parameters that suit these images best."""
    fixed, starts = members(IMAGES.positions), [*PLACES[:2], PLACES[0] - 30 + 10j]
    values = [[size, 0, 0, 8, p.real, p.imag] for size, p in zip((12, 12, 4), starts, strict=True)]
    values = np.append(values, [0, 0, 1])
    low = [0, -0.6, -0.6, 0.5, -99, -99] * 3 + [-0.3, -0.3, 0]
    high = [60, 0.6, 0.6, 60, 99, 99] * 3 + [0.3, 0.3, 9]

    def residuals(trial, floor):
        return misfit(lens(trial, lambda _: fixed), IMAGES, floor).residuals[used.repeat(2)]

    for floor in 0.5, 0.2, 0.05:
        options = {"bounds": (low, high), "loss": "soft_l1", "x_scale": "jac", "max_nfev": 100}
        values = least_squares(residuals, values, args=[floor], **options).x
    return values


if __name__ == "__main__":
    start, gaps = time.process_time(), np.empty(IMAGES.family.size)
    best = fitted(np.ones(gaps.size, bool))
    print(
        f"{time.process_time() - start:.0f} s; as fitted:", described(offsets(lens(best), IMAGES))
    )
    for absent in folds(IMAGES):
        gaps[absent] = offsets(lens(fitted(~absent)), IMAGES)[absent]
    print("A quarter left out:", described(gaps))
