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

#: ln of the odds above which a cluster is reported as detected. This threshold changes no mass.
DETECTED = np.log(200)
#: ln of the prior odds that a field which someone maps holds a cluster. Lower odds make faint
#: clusters too light, and higher ones turn the highest noise peak of an empty field into a halo.
EXPECTED = np.log(10)
#: The core is in doubt if solutions differ in its mass by this fraction, and by more than their
#: errors. A lower limit would warn of differences too small to matter for any use of the map.
CORE_DOUBT = 0.02
#: Candidates less probable than this are left out of averages. A lower limit costs time.
NEGLIGIBLE = 0.01
#: A parameter counts as the prior's if the prior has over this share of the weight in its estimate.
MOSTLY_PRIOR = 0.5


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The posterior over mass models, as a set of solutions weighted by their evidence.

    :param candidates: Solutions that differ in profile, number of haloes, centre or core.
    :param log_odds: ln of the Bayes factor for any cluster over an empty field, from the shapes.
    :param cells: Each galaxy's cell. The candidates were fitted to the `grouped` galaxies.
    :param terms: Any data besides the shapes to which the candidates were fitted.
    """

    candidates: tuple[Optimum, ...]
    log_odds: float
    cells: Array
    terms: tuple[Term, ...]

    @cached_property
    def probabilities(self) -> Array:
        """The posterior probability of each candidate, given that there is a cluster."""
        return softmax([candidate.evidence for candidate in self.candidates])

    @property
    def detected(self) -> bool:
        """Whether the haloes are clearly more than a fit to noise."""
        return bool(self.log_odds > DETECTED)

    @property
    def presence(self) -> float:
        """The posterior probability that there is a cluster. It is 1 if a centre was given."""
        if self.best.model.prior.fixed_centre:
            return 1.0
        return float(expit(self.log_odds + EXPECTED))

    @property
    def cluster_chance(self) -> float:
        """The share of error draws that hold a cluster. It is 1 if a centre was given.

        It is taken at even prior odds, so that the errors do not rest on expecting a cluster. It
        is never below one half, since the data cannot rule out a faint cluster.
        """
        if self.best.model.prior.fixed_centre:
            return 1.0
        return max(float(expit(self.log_odds)), 0.5)

    @property
    def best(self) -> Optimum:
        """The most probable candidate."""
        return most_probable(self.candidates)

    @property
    def is_constrained(self) -> bool:
        """Whether the data outweigh the prior on the main halo's height, or on its radius.

        They do not for a lone galaxy lens, whose images are explained without a halo.
        """
        return bool(self.best.prior_weights("height", "radius").min() <= MOSTLY_PRIOR)

    def likely(self, profile: str | None = None) -> tuple[list[Optimum], Array]:
        """The candidates that are not negligible, most probable first, and their weights.

        With a ``profile``, only candidates of that profile compete. The weights sum to 1.
        """
        eligible = [fit for fit in self.candidates if profile in (None, fit.model.profile)]
        probabilities = softmax([fit.evidence for fit in eligible])
        # Subtracting the limit lets a weight fall to 0 continuously, where a cut would jump.
        shares = np.maximum(probabilities - NEGLIGIBLE, 0)
        kept = [index for index in np.argsort(-shares) if shares[index]]
        return [eligible[index] for index in kept], shares[kept] / shares.sum()

    @property
    def mean(self) -> HaloSum:
        """The lens averaged over the candidates and an empty field, by their probabilities."""
        candidates, shares = self.likely()
        lenses = [candidate.model.lens for candidate in candidates]
        return HaloSum.mean_of(lenses, self.presence * shares)

    def measure(
        self, quantity: Callable[[MassModel], Array | float], profile: str | None = None
    ) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of any function of the model.

        The variance adds the scatter between the `likely` candidates to their own variances.
        With a ``profile``, only candidates of that profile count.
        """
        candidates, shares = self.likely(profile)
        measurements = np.array([candidate.measure(quantity) for candidate in candidates])
        values, errors = measurements.swapaxes(0, 1)
        mean = shares @ values
        variance = shares @ (errors**2 + (values - mean) ** 2)
        return mean, np.sqrt(variance)

    @property
    def core_in_doubt(self) -> bool:
        """Whether likely solutions of the best profile disagree on the mass within the core."""
        best = self.best
        centre = best.model.haloes[0].centre
        candidates, shares = self.likely(best.model.profile)
        if len(candidates) == 1 or cores.strength(*best.lens).max() < 1:
            return False

        core_radius = cores.reach(best.model, centre, best.model.prior.extent)
        core_mass = partial(enclosed_mass, centre=centre, radii=np.array([core_radius]))
        measurements = np.array([candidate.measure(core_mass) for candidate in candidates])
        masses, errors = measurements[..., 0].T  # the last axis holds the one radius

        mean_mass = shares @ masses
        scatter = np.sqrt(shares @ (masses - mean_mass) ** 2)
        mean_error = shares @ errors
        least_that_matters = CORE_DOUBT * shares @ masses
        return bool(scatter > max(mean_error, least_that_matters))

    def response(self, chosen: Optimum, points: Galaxies, terms: tuple[Term, ...]) -> Array:
        """The first-order change in the ``chosen`` candidate's parameters when the data change.

        ``points`` are the new galaxies, already `grouped`, and ``terms`` replace the fit's own.
        """
        old_shapes = chosen.gaussian
        # New weights would also move the cells' mean positions, which must stay.
        new_galaxies = replace(old_shapes.galaxies, epsilon=points.epsilon, weight=points.weight)
        new_shapes = replace(old_shapes, galaxies=new_galaxies)

        old_gradient = chosen.pull(old_shapes.score(*chosen.lens)[1:], self.terms)
        new_gradient = chosen.pull(new_shapes.score(*chosen.lens)[1:], terms)
        return np.linalg.solve(chosen.curvature, old_gradient - new_gradient)

    def response_to(self, chosen: Optimum, other: AnyLens) -> Array:
        """The `response` to an ``other``, weak lens along the line of sight."""
        points = with_more_lens(chosen.shapes.galaxies, chosen.lens, other)
        return self.response(chosen, points, self.terms)

    def shifted(self, sample: Galaxies) -> HaloSum:
        """The `mean` lens, to first order, for a ``sample`` whose shapes differ a little."""
        candidates, shares = self.likely()
        points = grouped(sample, self.cells)
        lenses = []
        for candidate in candidates:
            step = self.response(candidate, points, self.terms)
            lenses.append(candidate.moved(step).model.lens)
        return HaloSum.mean_of(lenses, self.presence * shares)

    def drawn(self, sample: Galaxies, terms: tuple[Term, ...], rng: np.random.Generator) -> HaloSum:
        """One posterior draw of the lens, given a noisier or reweighted sample and redrawn terms.

        A candidate is chosen by its probability. Its parameters respond linearly to the perturbed
        data, and to a shift of the prior's mean that is drawn from the prior.

        The draw may also be an empty field: see `cluster_chance`.
        """
        candidates, shares = self.likely()
        chosen = candidates[rng.choice(len(candidates), p=shares)]

        prior_shift = rng.normal(size=len(chosen.curvature))
        step_from_prior = np.linalg.solve(chosen.curvature, prior_shift)
        step_from_data = self.response(chosen, grouped(sample, self.cells), terms)
        lens = chosen.moved(step_from_data + step_from_prior).model.lens

        share = 1.0 if rng.random() < self.cluster_chance else 0.0
        return HaloSum.mean_of([lens], np.array([share]))


def grouped(galaxies: Galaxies, cells: Array) -> Galaxies:
    """Replace the galaxies of each cell by one point that holds their weighted means.

    ``cells`` gives each galaxy's cell, numbered from 0 without gaps. A point's weight is the
    total of its cell, in units of the mean galaxy's weight.
    """
    cell_weights = np.bincount(cells, galaxies.weight)

    def cell_means(values: Array) -> Array:
        real_sums = np.bincount(cells, galaxies.weight * values.real)
        imaginary_sums = np.bincount(cells, galaxies.weight * values.imag)
        return (real_sums + 1j * imaginary_sums) / cell_weights

    # An efficiency or a purity that all galaxies share is stored once, and needs no averaging.
    efficiency = galaxies.efficiency
    if efficiency.shape[1] > 1:
        efficiency = np.array([cell_means(row).real for row in efficiency])
    purity = galaxies.purity
    if purity.size > 1:
        purity = cell_means(purity).real

    position = cell_means(galaxies.position)
    epsilon = cell_means(galaxies.epsilon)
    weight = cell_weights / galaxies.weight.mean()
    return Galaxies(position, epsilon, weight, efficiency, purity)
