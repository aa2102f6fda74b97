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
from lenscore.experiment.observation import Experiment

#: The claims that test the paper's own summary, and two that qualify them.
HEADLINES = (
    *(name for name, entry in CLAIMS.items() if "main" in entry),
    "adaptive_smoothing",
    "peak",
)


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
