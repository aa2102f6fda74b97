"""How well a mass sheet is recovered from the outer profile, and from the sources' redshifts."""

from lensbook.mocks.catalogues import draw_redshifts, surveyed
from lensbook.studies.paper import Measured
from lenscore.experiment.field import PAPER_SCATTER
from lenscore.experiment.observation import Experiment
from lenscore.paper.distortion import PAPER_WIDTH
from lenscore.physics import Galaxies
from lenscore.physics.local import sheet_between
from lensmap.fit import choose_field, fit_model
from lensmap.fit.evidence.sheet import outer_profile


def behind_a_sheet(experiment: Experiment, realisation: int, added: float) -> Galaxies:
    """Galaxies at many redshifts, seen through the lens after Eq. (4.10) with λ = ``added``.

    Their ``efficiency`` has one row: each galaxy's exact D_ds/D_s over the catalogue's mean. The
    shapes have the intrinsic scatter of the experiment's sources, and no measurement noise.
    """
    _, efficiency = draw_redshifts(experiment, realisation)
    scatter = experiment.source_width * PAPER_SCATTER / PAPER_WIDTH
    return surveyed(
        experiment, realisation, intrinsic=scatter, noise=0, efficiency=efficiency, sheet=added
    )


def sheet_recovery(experiment: Experiment, realisation: int, added: float) -> Measured:
    """Add a mass sheet of λ = ``added`` to the lens, Eq. (4.10), and measure λ in two ways.

    ``profile`` is the λ implied by a power law fitted to the outer shapes. ``redshifts`` is the λ
    implied by a halo model with a free sheet, which the spread of source redshifts constrains.
    Both come from the mean κ of the outskirts. ``error`` is the standard error of the model's
    sheet.
    """
    galaxies = behind_a_sheet(experiment, realisation, added)
    field = choose_field(galaxies)
    best = fit_model(galaxies, field, free_sheet=True).best
    outskirts = outer_profile(galaxies, field, best.model.prior.centre)

    kappa_without_sheet = experiment.lens(outskirts.positions)[0].mean()
    kappa_of_model = best.model(outskirts.positions)[0].mean()
    sheet_error = best.measure(lambda model: model.sheet)[1]
    return {
        "profile": sheet_between(kappa_without_sheet, outskirts.kappa),
        "redshifts": sheet_between(kappa_without_sheet, kappa_of_model),
        "error": float(sheet_error),
    }
