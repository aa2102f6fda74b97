"""The options that say how to map a catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lenscore.catalog.distances import HIGHEST_REDSHIFT
from lenscore.errors import InputError
from lenscore.mapping.methods import METHODS
from lenscore.options import Options, Rule, option

LENGTH = "ARCMIN", float, 1e-4, 600
SHEETS = "profile", "annulus", "redshifts"


@dataclass(frozen=True)
class MapOptions(Options):
    """The keywords of `make_map`."""

    method: str = option("default: likelihood", choices=tuple(METHODS), default="likelihood")
    pixel: float | None = option("default: from the density of galaxies", *LENGTH)
    smoothing: float | None = option("Δθ in exp(−r²/Δθ²); the fit has none", *LENGTH)
    z_lens: float | None = option("the cluster's redshift; gives masses", "Z", float, 1e-3, 10)
    z_source: float | None = option(
        "the source plane that κ refers to", "Z", float, 1e-3, HIGHEST_REDSHIFT
    )
    redshift_distribution: Any = option("a table of z and n(z) for all sources", "FILE")
    sheet: str | None = option("what fixes the mass sheet", choices=SHEETS)
    annulus: Sequence[float] | None = option(
        "a known mean κ", ("INNER", "OUTER", "KAPPA"), float, -1, 600, count=3
    )
    realisations: int | None = option(
        "for the errors; 0 for none (default: to 50)", "N", int, 0, 100_000
    )
    seed: int = option(
        "for the errors and the significance (default: 0)", "N", int, 0, 2**32 - 1, default=0
    )

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"--method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.realisations:  # a scatter needs two
            Rule(int, 2, 100_000).check("--realisations, unless 0,", self.realisations)
        super().__post_init__()
