"""The fit with the blobs marginalised, against a Markov chain on a problem small enough for one.

The lens is a cored halo with a few blobs, and its three families lie at one redshift, so that the
mass sheet is loose. The errors and the blobs' rms are held fixed. The chain samples the exact
posterior of all parameters, and the yardstick is its mean κ at the images.
"""

from dataclasses import replace

import numpy as np
from cases import SEED, command_line, pool, print_header, print_row
from scipy import sparse

from lensbook.mocks.strong import Search
from lenscore.physics import Grid
from lensmap.fit.gauss_newton import improved
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.haloes.model import HaloPrior, MassModel
from lensmap.fit.strong.blobs import Blobs
from lensmap.fit.strong.close_pairs import ClosePairs
from lensmap.fit.strong.fitting import FLOORS
from lensmap.fit.strong.image_term import ImageTerm
from lensmap.fit.strong.images import ARCSEC, REDSHIFT_STEPS, Images
from lensmap.fit.strong.joint import Joint
from lensmap.fit.strong.laplace import Laplace, Trial
from lensmap.fit.strong.layout import Layout
from lensmap.fit.strong.smooth import Smooth

ERROR = 0.4 * ARCSEC
BLOB_HEIGHT = 0.04
SEARCH = Grid(121, 121, 0.02)


def small_problem(rng):
    """The posterior at the true parameters, whose blobs are drawn from their prior."""
    model = MassModel(HaloPrior(0j, 5.0, 0.05), "cored", (), {}).with_halo(0.03 - 0.02j)
    model = model.changed({(0, "height"): 1.1, (0, "stretch1"): 1.0, (0, "cut"): 0.8})
    centres = Grid(6, 6, 0.22).points.ravel()
    blobs = Blobs(centres, np.full(centres.size, 0.16), np.ones(centres.size))
    mixing = sparse.csr_array(BLOB_HEIGHT * np.eye(centres.size))
    layout = Layout(blobs, mixing, np.zeros(centres.size, int), centres.size)
    heights = rng.normal(size=centres.size)

    def at(images):
        trust = np.ones(images.family.size)
        term = ImageTerm(images, ERROR, trust, FLOORS[-1], ClosePairs.among(images))
        start = Joint.of((term,), Smooth(model), layout).start()
        return start.moved(np.append(heights, np.zeros(len(model.values))))

    lens = at(Images(np.zeros(1, complex), np.zeros(1, int), np.ones(1), REDSHIFT_STEPS)).lens
    sources = model.seeds[0] + rng.normal(0, 0.04, 6).view(complex)
    search = Search(lens, SEARCH)
    found = [search.images(source, 1.0) for source in sources]
    families = [positions[abs(mu) > 1] for positions, mu in found]
    family = np.repeat(range(3), [each.size for each in families])
    positions = np.hstack(families) + rng.normal(0, ERROR, 2 * family.size).view(complex)
    return at(Images(positions, family, np.ones(3), REDSHIFT_STEPS))


class Unmarginalised(Laplace):
    """The same approximation without the determinant, whose optimum is the posterior's mode."""

    def occam(self, other):
        """None."""
        return 0.0

    @property
    def occam_gradient(self):
        """None."""
        return 0.0


def optimum(point, approximation):
    """The optimum, with every hyperparameter held."""
    for _ in range(60):
        point = improved(Trial(approximation(point), point), 1e-4).point
    return point


def mean_kappa(point):
    """The mean κ at the images, which measures the sheet."""
    return point.arguments[0][0].kappa.mean()


def chain(point, rng, steps):
    """`mean_kappa` along a chain of Hamiltonian Monte Carlo, after its first fifth."""
    spread = np.linalg.cholesky(np.cov(Laplace(point).drawn(rng, 4000).T))

    def force(point):
        parts = zip(point.joint.basis, point.smooth.derivatives(point.joint.positions), strict=True)
        slopes = point.response(Fields(*map(np.hstack, parts)))
        return -(point.residuals @ slopes + point.values) @ spread

    found = []
    for _ in range(steps):
        momentum = rng.normal(size=len(spread))
        energy = point.cost + momentum @ momentum / 2
        stride = np.exp(rng.uniform(np.log(0.02), np.log(0.25)))
        trial = point
        momentum = momentum + stride / 2 * force(trial)
        for leap in range(10):
            trial = replace(trial, values=trial.values + stride * spread @ momentum)
            lost = not trial.cost < energy + 1000
            if lost:
                break
            momentum = momentum + (stride / 2 if leap == 9 else stride) * force(trial)
        if not lost and np.log(rng.random()) < energy - trial.cost - momentum @ momentum / 2:
            point = trial
        found.append(mean_kappa(point))
    return np.array(found[steps // 5 :])


def compared(number, steps):
    """One problem's row."""
    rng = np.random.default_rng([SEED, number])
    start = small_problem(rng)
    marginal = optimum(start, Laplace)
    mode = optimum(marginal, Unmarginalised)
    sampled = chain(marginal, rng, steps)
    error = np.std([part.mean() for part in np.array_split(sampled, 8)], ddof=1) / np.sqrt(8)
    found = f"{sampled.mean():.3f} ± {error:.3f}", f"{sampled.std():.3f}"
    return str(number), *found, f"{mean_kappa(marginal):.3f}", f"{mean_kappa(mode):.3f}"


if __name__ == "__main__":
    parser = command_line(__doc__, 4)
    parser.add_argument("--steps", type=int, default=2000)
    options = parser.parse_args()
    print_header("Problem", "The chain's mean", "Its rms", "Blobs marginalised", "The mode")
    with pool(options.workers) as workers:
        numbers = range(options.realisations)
        for row in workers.map(compared, numbers, [options.steps] * len(numbers)):
            print_row(*row)
