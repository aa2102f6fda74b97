"""The paper's claims, in its order. ``book/rules.md`` says how its words became criteria."""

from collections.abc import Iterable

from lensbook.claims import linear, nonlinear
from lensbook.claims.criteria import CLAIMS, claims_from
from lensbook.claims.ensemble import Ensemble
from lensbook.claims.scorecard import Claim
from lensbook.claims.scorecard import count as count
from lensbook.claims.scorecard import headline as headline
from lensbook.claims.scorecard import worst as worst
from lensbook.claims.stored import simulated_verdicts as simulated_verdicts
from lensbook.claims.stored import stored_verdicts as stored_verdicts
from lensbook.claims.table import folded_table as folded_table
from lensbook.claims.table import full_table as full_table
from lensbook.claims.table import row_link as row_link
from lenscore.experiment.observation import Experiment

#: The claims that test the paper's own summary, and two that qualify them.
HEADLINES = (
    *(name for name, entry in CLAIMS.items() if "main" in entry),
    "adaptive_smoothing",
    "peak",
)
#: For each statement of the paper's summary: its main measure, and that check's claim and index.
MAIN_MEASURES = {
    "grid": ("1. Shot noise, grid ÷ sum over galaxies", "shot_noise", 0),
    "adaptive": ("2. Blur in the centre, adaptive ÷ fixed smoothing", "adaptive_resolution", 1),
    "elliptical": ("3. Departure from round sources' map, δ ÷ mean shape", "elliptical_sources", 2),
    "centre": ("4. Error in the centre, nonlinear ÷ linear map", "core", 4),
    "accuracy": ("5. Error of the final map ÷ the signal", "accurate_map", 0),
    "edges": ("6. Error near the edges, with extrapolation ÷ without", "extrapolation", 0),
    "mass": ("7. Relative error of the mass in the outer circle", "mass", 7),
}


def judge(
    experiment: Experiment, n_realisations: int, names: Iterable[str] = tuple(CLAIMS)
) -> dict[str, Claim]:
    """Every claim, or those with these ``names``, measured on that many catalogues."""
    runs = Ensemble(experiment, n_realisations)
    measured = {}
    for name in names:
        module = linear if hasattr(linear, name) else nonlinear
        measured[name] = getattr(module, name)(runs)
    return claims_from(measured, experiment)
