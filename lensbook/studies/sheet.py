"""How well a mass sheet is recovered from the outer profile, and from the sources' redshifts."""

from lensbook.mocks.catalogues import draw_redshifts, surveyed
from lensbook.studies.paper import Measured
from lenscore.experiment.field import PAPER_SCATTER
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics.local import sheet_between
from lensmap.fit import choose_field, fit_model
from lensmap.fit.evidence.sheet import outer_profile


def sheet_recovery(experiment: Experiment, realisation: int, added: float) -> Measured:
    """The λ that the outer profile and the redshifts find, after a sheet of λ = ``added``."""
    efficiency = draw_redshifts(experiment, realisation)[1]
    scatter = experiment.source_width * PAPER_SCATTER / PAPER_WIDTH
    galaxies = surveyed(
        experiment, realisation, intrinsic=scatter, noise=0, efficiency=efficiency, sheet=added
    )
    field = choose_field(galaxies)
    best = fit_model(galaxies, field, free_sheet=True).best
    level = outer_profile(galaxies, field, best.model.prior.centre)
    without, found = (lens(level.positions)[0].mean() for lens in (experiment.lens, best.model))
    return {
        "profile": sheet_between(without, level.kappa),
        "redshifts": sheet_between(without, found),
        "error": float(best.measure(lambda model: model.sheet)[1]),
    }
