"""The part of a lens that is not linear in its parameters: haloes, a sheet and single galaxies."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lenscore.physics import Array
from lenscore.physics.ellipsoid import Ellipsoid
from lensmap.fit.haloes.halo_sum import Fields, HaloSum
from lensmap.fit.haloes.model import SHEET, STEP, MassModel
from lensmap.fit.strong.deflectors import PARAMETERS, Deflector


@dataclass(frozen=True, eq=False)
class Smooth:
    """A ``model`` of haloes, and ``deflectors`` with their ``values``, all on the model's sheet."""

    model: MassModel
    deflectors: tuple[Deflector, ...] = ()
    values: Array = field(default_factory=lambda: np.zeros((0, PARAMETERS)))

    def with_deflectors(self, deflectors: tuple[Deflector, ...]) -> "Smooth":
        """With these deflectors in place of its own, each at the middle of its prior."""
        return Smooth(self.model, deflectors, np.zeros((len(deflectors), PARAMETERS)))

    @property
    def vector(self) -> Array:
        """The model's parameters, and then the deflectors'. All have the prior N(0, 1)."""
        return np.append(self.model.vector, self.values)

    def at(self, vector: Array) -> "Smooth":
        """The same parts with another `vector`."""
        of_model, of_deflectors = np.split(vector, [len(self.model.values)])
        values = of_deflectors.reshape(-1, PARAMETERS)
        return replace(self, model=self.model.at(of_model), values=values)

    @cached_property
    def galaxies(self) -> tuple[Ellipsoid, ...]:
        """The deflectors' haloes."""
        pairs = zip(self.deflectors, self.values, strict=True)
        return tuple(deflector.halo(values) for deflector, values in pairs)

    @property
    def lens(self) -> HaloSum:
        """All of it, as a lens."""
        return HaloSum(self.model.haloes + self.galaxies, self.model.sheet)

    def derivatives(self, positions: Array) -> Fields:
        """The fields' derivatives by the `vector`, each ``[position, parameter]``."""
        model = self.model

        def fields_of(halo: Ellipsoid) -> Array:
            return (1 - model.sheet) * np.array([halo.deflection(positions), *halo(positions)])

        differences = []
        present = [fields_of(halo) for halo in model.haloes]
        for name, value in model.values.items():
            stepped = model.changed({name: value + STEP})
            if name == SHEET:
                after = replace(self, model=stepped).lens.fields(positions)
                differences.append(np.array(after) - self.lens.fields(positions))
            else:
                index, _ = name
                differences.append(fields_of(stepped.halo(index)) - present[index])
        for deflector, values in zip(self.deflectors, self.values, strict=True):
            before = fields_of(deflector.halo(values))
            for step in STEP * np.eye(PARAMETERS):
                differences.append(fields_of(deflector.halo(values + step)) - before)
        alpha, kappa, gamma = np.stack(differences, axis=-1) / STEP
        return Fields(alpha, kappa.real, gamma)
