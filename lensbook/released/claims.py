"""The scorecard in parts, for notebooks that run its studies themselves."""

from lensbook.claims import judge_on
from lensbook.claims.criteria import CLAIMS
from lensbook.claims.ensemble import Ensemble, Study
from lensbook.claims.scorecard import Claim
from lenscore.experiment.observation import Experiment


def _judge(experiment: Experiment, first: str, last: str, **known: Study) -> dict[str, Claim]:
    """The claims from ``first`` to ``last``, on the catalogues of the ``known`` studies."""
    names = list(CLAIMS)
    any_study = next(iter(known.values()))
    size = len(next(iter(any_study.values())))
    chosen = names[names.index(first) : names.index(last) + 1]
    return judge_on(Ensemble(experiment, size, **known), chosen)


def on_distortion(experiment: Experiment, full: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §2."""
    return _judge(experiment, "distortion", "smoothing_form", nonlinear=full, details=extra)


def on_weak_lensing(experiment: Experiment, weak: Study, extra: Study) -> dict[str, Claim]:
    """The claims of §3."""
    return _judge(experiment, "zeta", "better_than_sum", linear=weak, details=extra)


def on_iteration(
    experiment: Experiment, full: Study, extra: Study, g: Study, half: Study
) -> dict[str, Claim]:
    """The claims of §4.1 on how the iteration runs."""
    known = {"nonlinear": full, "details": extra, "role_of_g": g, "half_mass": half}
    return _judge(experiment, "without_g", "half_mass", **known)


def on_nonlinear_map(experiment: Experiment, full: Study, weak: Study) -> dict[str, Claim]:
    """The claims of §4.1 on Figs. 8 and 9."""
    return _judge(experiment, "peak", "recomputed_distortion", nonlinear=full, linear=weak)


def on_boundaries(experiment: Experiment, full: Study, oblong: Study) -> dict[str, Claim]:
    """The claims of §4.2."""
    return _judge(experiment, "wide_window", "extrapolation_chi2", nonlinear=full, rectangle=oblong)


def on_masses(experiment: Experiment, full: Study) -> dict[str, Claim]:
    """The claims of §4.3."""
    return _judge(experiment, "accurate_map", "mass", nonlinear=full)
