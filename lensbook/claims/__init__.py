"""The paper's claims, in its order. The book's §5 says how its words became criteria."""

from lensbook.claims import linear, nonlinear
from lensbook.claims.scorecard import Claim
from lensbook.claims.scorecard import count as count
from lensbook.claims.scorecard import folded_table as folded_table
from lensbook.claims.scorecard import headline as headline
from lensbook.studies import paper as studies
from lenscore.experiment.observation import Experiment


def judge(experiment: Experiment, n_realisations: int) -> dict[str, Claim]:
    """Every claim by name, with its checks measured on ``n_realisations`` mock catalogues."""
    weak = studies.columns(experiment.ensemble(studies.weak_maps, n_realisations))
    full = studies.columns(experiment.ensemble(studies.reconstructions, n_realisations))
    extra = studies.columns(experiment.ensemble(studies.details, n_realisations))
    role_of_g = studies.columns(experiment.ensemble(studies.role_of_g, n_realisations))
    oblong = studies.columns(experiment.ensemble(studies.rectangle, n_realisations))

    # The paper's lens at half its mass has a peak κ of 0.75; a heavier lens is scaled down to that.
    lighter = experiment.with_peak(min(experiment.truth.max() / 2, 0.75))
    half = studies.columns(lighter.ensemble(studies.convergence, n_realisations))
    return {
        **linear.on_distortion(experiment, full, extra),
        **linear.on_weak_lensing(experiment, weak, extra),
        **nonlinear.on_iteration(experiment, full, extra, role_of_g, half),
        **nonlinear.on_nonlinear_map(experiment, full, weak),
        **nonlinear.on_boundaries(experiment, full, oblong),
        **nonlinear.on_masses(experiment, full),
    }
