"""What `solve` returns. All engines share this interface, so no later stage asks which ran."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from lenscore.errors import InputError
from lenscore.experiment.field import Field
from lenscore.paper.masses import enclosed_mass
from lenscore.physics import AnyLens, Array, Galaxies, Reconstruction
from lenscore.physics.local import add_mass_sheet, jacobian_determinant
from lensmap.fit.draws import DRAWS, LensDraws
from lensmap.fit.evidence.shape_models import with_more_lens
from lensmap.fit.evidence.terms import Term
from lensmap.fit.haloes.halo_sum import HaloSum
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.problem import NOT_CONVERGED, POOR_CORE, TWO_CORES, Problem, pose
from lensmap.fit.strong.blobs import Blobs, DetailedLens
from lensmap.fit.strong.predictions import Predictions

#: The probability above which a given centre is reported as wrong. A lower limit would also flag
#: correct centres.
SURE = 0.95
RESPONSES = 32  # of the fit to one cause of error, which give its size to an eighth

Method = Callable[[Problem], Reconstruction]


class Cause(Protocol):
    """A cause of error besides the noise, which changes the shapes as a weak lens would."""

    def drawn(self, rng: np.random.Generator) -> AnyLens:
        """One such lens, at random."""


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """The ``map`` that a ``method`` made of a ``problem``, and the ``fit`` of the haloes.

    ``sheet`` names the rule by which the map's mass sheet was fixed, as for `solve`. Positions are
    x + iy, and lengths are in arcminutes.
    """

    map: Reconstruction
    fit: ModelFit
    problem: Problem
    method: Method
    sheet: str

    #: What sets the map's resolution: "pixel" or "smoothing".
    resolved_by: ClassVar[str] = "pixel"
    #: What `redrawn` does, in words.
    errors_by: ClassVar[str] = "posterior draws"
    #: Radii that are resolved whatever the pixel.
    fine_radii: ClassVar[tuple[float, ...]] = ()
    #: What to do about each way of ending badly.
    advice: ClassVar[dict[str, str]] = {
        NOT_CONVERGED: "compare with another --method",
        POOR_CORE: "the core is in doubt, as its galaxies do not fit; compare with another "
        "--method",
        TWO_CORES: "the shapes allow more than one, and the errors span them",
    }

    @property
    def field(self) -> Field:
        """Where the map is valid. A fit also finds the mass in the holes among the galaxies."""
        return self.problem.field.filled

    @property
    def measured_field(self) -> Field:
        """Where there are data."""
        return self.problem.field

    @property
    def finest_radius(self) -> float:
        """The radius of the smallest aperture that the map resolves."""
        return 2 * self.map.grid.pixel

    @property
    def lens(self) -> AnyLens:
        """The lens that best predicts each galaxy's shape."""
        return self.map

    @property
    def model(self) -> AnyLens:
        """The model beside which the shear profile is shown."""
        return self.fit.best.model

    def enclosed(self, centre: complex, radii: Array, result: Reconstruction) -> Array:
        """∫κ d²θ within each radius, of ``result``: this solution's map, or one of its draws.

        The haloes supply κ beyond the grid, with the mass sheet, Eq. (4.10), that matches them to
        the map at the grid's edge.
        """
        grid = result.grid
        haloes = self.fit.mean

        def continued(points: Array) -> tuple[Array, Array]:
            kappa, gamma = result(points)
            nearest_on_grid = grid.position(*grid.indices(points))
            outside = np.abs(points - nearest_on_grid) > grid.pixel / 2
            if outside.any():
                edge = nearest_on_grid[outside]
                haloes_at_edge = haloes(edge)[0]
                sheet = np.mean(result(edge)[0] - haloes_at_edge) / (1 - haloes_at_edge.mean())
                kappa[outside] = add_mass_sheet(haloes(points[outside])[0], sheet)
            return kappa, gamma

        return enclosed_mass(continued, centre, radii)

    @property
    def unpinned(self) -> "Solution":
        """A solution whose peaks owe nothing to a given centre. Usually that is this one."""
        return self

    def peaks(self, seen: Array, significant: bool) -> Array:
        """The peaks' positions, given the map's maxima that are ``seen`` in the linear map too.

        ``significant`` says whether the first of those stands out from the noise.
        """
        return seen

    def least_peak_errors(self, peaks: Array, rng: np.random.Generator) -> Array:
        """The rms errors that the `peaks` have at the least, whatever the `redrawn` maps show."""
        return np.zeros(peaks.size)

    def draws(self, rng: np.random.Generator, causes: Sequence[Cause] = ()) -> LensDraws:
        """The lens for predictions, with draws from its posterior. Shapes give the haloes alone.

        Each draw is from one candidate's Laplace approximation. Where the cluster itself is in
        doubt, a matching share of the draws is an empty field. The draws also scatter as the fit
        does with the ``causes``, such as cluster members and the line of sight.
        """
        candidates, shares = self.fit.likely()
        spreads = []
        for candidate, share in zip(candidates, shares, strict=True):
            count = int(np.ceil(share * RESPONSES))
            responses = [
                self.fit.response_to(candidate, cause.drawn(rng)) / np.sqrt(count)
                for cause in causes
                for _ in range(count)
            ]
            spreads.append(np.vstack([candidate.spread, *responses]))
        haloes = []
        for index in rng.choice(len(candidates), DRAWS, p=shares):
            step = rng.normal(size=len(spreads[index])) @ spreads[index]
            lens = candidates[index].moved(step).model.lens
            haloes.append(lens if rng.random() < self.fit.cluster_chance else HaloSum(()))
        best = DetailedLens(self.fit.mean, Blobs.none())
        return LensDraws(best, tuple(haloes), np.zeros((DRAWS, 0)))

    @property
    def predictions(self) -> Predictions:
        """Where the lens puts the multiple images that `solve` was given."""
        raise InputError("this solution was fitted to no multiple images")

    @abstractmethod
    def redrawn(self, rng: np.random.Generator) -> Reconstruction:
        """One error draw: another map that the data allow, with its own haloes and mass sheet."""

    def seen_through(self, other: AnyLens) -> Reconstruction:
        """The map that would have been found with an ``other``, weak lens on the line of sight."""
        galaxies = self.problem.galaxies
        sample = with_more_lens(galaxies, self.fit.best.model(galaxies.position), other)
        problem = self._posed(sample, self.fit.shifted(sample), self.fit.terms)
        return problem.level.imposed_on(self._resumed(problem))

    def bias_tests(self) -> list[tuple[Reconstruction, Reconstruction]]:
        """Pairs of a true map and what the method makes of it, if the draws leave out a bias."""
        return []

    @property
    def miscentring(self) -> float:
        """The main halo's distance from a given centre, if that is clearly wrong; otherwise 0."""
        model = self.fit.best.model
        is_free = [not candidate.model.pinned for candidate in self.fit.candidates]
        is_off_centre = model.prior.fixed_centre and self.fit.probabilities[is_free].sum() > SURE
        offset = float(abs(model.centres[0] - model.prior.centre))
        return offset if is_off_centre and offset > self.map.grid.pixel / 2 else 0.0

    @property
    def doubts(self) -> list[str]:
        """Warnings of a fit that ended badly, a wrong centre, or a loose mass sheet."""
        found = []
        status = self.map.status
        if status in self.advice:
            found.append(f"the fit ended with '{status}': {self.advice[status]}")
        if self.miscentring:
            found.append(
                f"the mass is centred {self.miscentring:.2g}′ from --centre: the halo and its "
                "masses follow it, while the apertures and the profile stay where you put them; "
                "check --centre"
            )
        determinant = jacobian_determinant(self.map.kappa, self.map.gamma)
        if self.sheet == "redshifts" and determinant[self.problem.field.covered].min() > 0:
            found.append(
                "redshifts say little of the sheet of a lens with no critical curves, so the "
                "masses have wide errors: consider another --sheet"
            )
        return found

    @property
    def _resumed(self) -> Method:
        """The quickest way to apply the method to slightly different shapes."""
        return self.method

    def _posed(self, sample: Galaxies, haloes: HaloSum, terms: tuple[Term, ...]) -> Problem:
        """The problem for other data or ``haloes``, with its mass sheet fixed by the same rule."""
        field = self.problem.field
        centre = self.fit.best.model.prior.centre
        problem = pose(sample, field, centre, haloes, terms, self.sheet, self.problem.iteration)
        return replace(problem, fitted=self.problem.fitted)

    def _drawn(self, sample: Galaxies, method: Method, rng: np.random.Generator) -> Reconstruction:
        """The map of a ``sample`` with new noise, for which the other data are redrawn too."""
        terms = tuple(term.redrawn(rng) for term in self.fit.terms)
        problem = self._posed(sample, self.fit.drawn(sample, terms, rng), terms)
        return problem.level.imposed_on(method(problem))
