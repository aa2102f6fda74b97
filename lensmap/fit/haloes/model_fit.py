"""Every mass model that was fitted to a catalogue, with their probabilities and their errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, softmax

from lenscore.paper.masses import enclosed_mass
from lenscore.physics import AnyLens, Array, Galaxies
from lensmap.fit.evidence.shape_models import with_more_lens
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes import cores
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.model import MassModel
from lensmap.fit.haloes.optimum import Optimum, most_probable

DETECTED = np.log(200)  # the odds for a cluster at which it is reported; they change no mass
#: The prior odds that a field which someone maps holds a cluster. Lower odds make faint clusters
#: too light, and higher ones turn the highest noise peak of an empty field into a halo.
EXPECTED = np.log(10)
#: Solutions that differ in the core's mass by this share, and by more than their errors, put it in
#: doubt. A lower limit would warn of differences that no use of the map could feel.
CORE_DOUBT = 0.02
NEGLIGIBLE = 0.01  # a probability that is left out of a mean; a lower one costs time


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The ``candidates``: solutions that differ in profile, number of haloes, centre or core.

    They were fitted to the galaxies averaged in ``cells``, and to any other ``terms``.
    ``log_odds`` is for any cluster over an empty field.
    """

    candidates: tuple[Optimum, ...]
    log_odds: float
    cells: Array
    terms: tuple[Term, ...]

    @cached_property
    def probabilities(self) -> Array:
        """Of each candidate, given the data and that there is a cluster."""
        return softmax([each.evidence for each in self.candidates])

    @property
    def detected(self) -> bool:
        """Whether the haloes are clearly more than a fit to noise."""
        return bool(self.log_odds > DETECTED)

    @property
    def presence(self) -> float:
        """The probability that there is a cluster. A given centre says that there is."""
        return 1.0 if self.best.model.prior.fixed_centre else float(expit(self.log_odds + EXPECTED))

    @property
    def best(self) -> Optimum:
        """The most probable candidate."""
        return most_probable(self.candidates)

    def likely(self, profile: str | None = None) -> tuple[list[Optimum], Array]:
        """The candidates that matter, or those of one ``profile``, and their shares."""
        chosen = [each for each in self.candidates if profile in (None, each.model.profile)]
        shares = softmax([each.evidence for each in chosen])
        shares = np.maximum(shares - NEGLIGIBLE, 0)  # so that none drops out with a jump
        kept = [index for index in np.argsort(-shares) if shares[index]]
        return [chosen[index] for index in kept], shares[kept] / shares.sum()

    @property
    def mean(self) -> HaloSum:
        """The lens averaged over the candidates and an empty field, by their probabilities."""
        likely, shares = self.likely()
        return HaloSum.mean_of([each.model.lens for each in likely], self.presence * shares)

    def measure(
        self, quantity: Callable[[MassModel], Array | float], profile: str | None = None
    ) -> tuple[Array, Array]:
        """The mean of any function of the model, with an error that spans the candidates."""
        likely, shares = self.likely(profile)
        values, errors = np.array([each.measure(quantity) for each in likely]).swapaxes(0, 1)
        mean = shares @ values
        return mean, np.sqrt(shares @ (errors**2 + (values - mean) ** 2))

    @property
    def core_in_doubt(self) -> bool:
        """Whether the data allow two solutions of one profile that disagree on the core's mass."""
        centre, (likely, shares) = (
            self.best.model.haloes[0].centre,
            self.likely(self.best.model.profile),
        )
        if len(likely) == 1 or cores.strength(*self.best.lens).max() < 1:
            return False
        radii = np.array([cores.reach(self.best.model, centre, self.best.model.prior.extent)])
        weigh = partial(enclosed_mass, centre=centre, radii=radii)
        masses, errors = np.array([each.measure(weigh) for each in likely])[..., 0].T
        between = np.sqrt(shares @ (masses - shares @ masses) ** 2)
        return bool(between > max(shares @ errors, CORE_DOUBT * shares @ masses))

    def response(self, chosen: Optimum, points: Galaxies, terms: tuple[Term, ...]) -> Array:
        """To first order, a candidate's change of parameters for other `grouped` data."""
        old = chosen.gaussian
        # New weights would also move the cells, which must stay.
        points = replace(old.galaxies, epsilon=points.epsilon, weight=points.weight)
        before, after = (
            chosen.pull(shapes.score(*chosen.lens)[1:], others)
            for shapes, others in [(old, self.terms), (replace(old, galaxies=points), terms)]
        )
        return np.linalg.solve(chosen.curvature, before - after)

    def response_to(self, chosen: Optimum, other: AnyLens) -> Array:
        """The same for an ``other``, weak lens in the way."""
        points = with_more_lens(chosen.shapes.galaxies, chosen.lens, other)
        return self.response(chosen, points, self.terms)

    def shifted(self, sample: Galaxies) -> HaloSum:
        """The `mean` for a ``sample`` whose shapes differ a little."""
        (likely, shares), points = self.likely(), grouped(sample, self.cells)
        moved = [each.moved(self.response(each, points, self.terms)).model.lens for each in likely]
        return HaloSum.mean_of(moved, self.presence * shares)

    def drawn(self, sample: Galaxies, terms: tuple[Term, ...], rng: np.random.Generator) -> HaloSum:
        """One draw from the posterior, given a noisier or reweighted ``sample`` and redrawn terms.

        A candidate is drawn by its probability, and its prior is centred on a draw from itself.
        Whether there is a cluster is drawn at even prior odds, so that the errors do not rest on
        expecting one. At least half of the draws hold one, as a faint one cannot be ruled out.
        """
        likely, shares = self.likely()
        chosen = likely[rng.choice(len(likely), p=shares)]
        by_prior = np.linalg.solve(chosen.curvature, rng.normal(size=len(chosen.curvature)))
        step = self.response(chosen, grouped(sample, self.cells), terms) + by_prior
        there = rng.random() < max(expit(self.log_odds), 0.5) or chosen.model.prior.fixed_centre
        return HaloSum.mean_of([chosen.moved(step).model.lens], np.array([float(there)]))


def grouped(galaxies: Galaxies, cells: Array) -> Galaxies:
    """Each cell's weighted means, with its total weight in units of the mean galaxy's."""
    total = np.bincount(cells, galaxies.weight)

    def mean(values: Array) -> Array:
        real, imag = (np.bincount(cells, galaxies.weight * v) for v in (values.real, values.imag))
        return (real + 1j * imag) / total

    strength = galaxies.efficiency
    strength = np.array([mean(row).real for row in strength]) if strength.shape[1] > 1 else strength
    weight = total / galaxies.weight.mean()
    purity = mean(galaxies.purity).real if galaxies.purity.size > 1 else galaxies.purity
    return Galaxies(mean(galaxies.position), mean(galaxies.epsilon), weight, strength, purity)
