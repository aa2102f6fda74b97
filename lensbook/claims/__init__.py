"""The paper's claims, in its order. The book's §5 says how its words became criteria."""

from lensbook.claims import linear, nonlinear
from lensbook.claims.scorecard import Claim
from lensbook.claims.scorecard import count as count
from lensbook.claims.scorecard import folded_table as folded_table
from lensbook.claims.scorecard import headline as headline
from lensbook.studies import paper as studies
from lenscore.experiment.observation import Experiment


def judge(experiment: Experiment, n_realisations: int) -> dict[str, Claim]:
    """Every claim, with its checks measured on that many catalogues."""
    measures = studies.weak_maps, studies.reconstructions, studies.details, studies.role_of_g
    weak, full, extra, g, oblong = (
        studies.columns(experiment.ensemble(measure, n_realisations))
        for measure in (*measures, studies.rectangle)
    )
    lighter = experiment.with_peak(min(experiment.truth.max() / 2, 0.75))
    half = studies.columns(lighter.ensemble(studies.convergence, n_realisations))
    return {
        **linear.on_distortion(experiment, full, extra),
        **linear.on_weak_lensing(experiment, weak, extra),
        **nonlinear.on_iteration(experiment, full, extra, g, half),
        **nonlinear.on_nonlinear_map(experiment, full, weak),
        **nonlinear.on_boundaries(experiment, full, oblong),
        **nonlinear.on_masses(experiment, full),
    }
