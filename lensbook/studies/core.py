"""Three measures of a map's error in the core: at the peak, on the flanks, and over the whole."""

import numpy as np

from lenscore.experiment.measures import residual, rms
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array

PEAK_SHARE = 2 / 3  # of the highest true κ: for the paper's peak of 1.5, that is κ = 1


def core_regions(experiment: Experiment, peak_share: float = PEAK_SHARE) -> dict[str, Array]:
    """Masks of the "whole" core, and of its two parts, the "peak" and the "flanks".

    The core lies within a tenth of the field's side of the true peak. Its peak is the part where
    the true κ exceeds ``peak_share`` of its highest value.
    """
    distance = np.abs(experiment.grid.points - experiment.centre)
    whole = distance <= experiment.grid.side / 10 + 1e-9
    high = experiment.truth > peak_share * experiment.truth[whole].max()
    return {"peak": whole & high, "flanks": whole & ~high, "whole": whole}


def core_errors(
    experiment: Experiment, kappa: Array, peak_share: float = PEAK_SHARE
) -> dict[str, float]:
    """A map's rms error in each of the `core_regions`, once it has been given the true mean.

    A core too flat or too coarsely sampled to have flanks gives the whole core's error for them.
    """
    error = residual(kappa, experiment.truth)
    regions = core_regions(experiment, peak_share)
    if not regions["flanks"].any():
        regions["flanks"] = regions["whole"]
    return {name: rms(error[region]) for name, region in regions.items()}
