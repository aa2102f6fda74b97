"""The search for the joint optimum, while the data set the errors and the priors' widths."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from lenscore.physics import Array
from lenscore.support.progress import report
from lensmap.fit.haloes.optimum import LONGEST_STEP
from lensmap.fit.strong.images import ARCSEC
from lensmap.fit.strong.joint import Joint, State, Weights

#: The floor on the Jacobian's eigenvalues at each step. The first lens has its critical curves in
#: the wrong places, so they are let in slowly. A lower last floor trusts highly magnified images
#: more, and makes the fit less stable.
FLOORS = 1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05
MOST_STEPS = 40
SETTLED = 0.5  # the gain in ln(posterior) that ends the fit; a smaller one costs steps
#: The images' first error, as a share of their radius. It falls no faster than the floor's square,
#: or the lens would bend to a wrong image before that is found out.
FIRST_ERROR = 0.1
#: The images' error is expected to be about this, and no less than that, until they show otherwise.
USUAL_ERROR, LEAST_ERROR = 0.2 * ARCSEC, 0.03 * ARCSEC
PRIOR_COUNT = 2  # measurements that such an expectation is worth; more would overrule few images
#: The share of images that are misidentified, and the radius within which they may lie. Right ones
#: have the tails of Student's t, since a galaxy that the fit lacks can shift an image a long way.
WRONG, ASTRAY, TAILS = 0.03, 15 * ARCSEC, 5
#: The chance that the shapes are not calibrated, and the rms of their factor's logarithm if so, and
#: if not. A higher chance frees the shapes on weaker evidence, and widens the errors.
UNCALIBRATED, LOOSE, TIGHT = 0.1, 0.4, 0.005


def fit_jointly(joint: Joint, trust: Array) -> tuple[State, bool]:
    """The most probable state, and whether the steps converged. ``trust`` is the images' first."""
    spread, error = np.ones(joint.start.size), FIRST_ERROR * joint.images.radius
    spread[joint.calibration] = LOOSE
    state = State(joint, joint.start, Weights(spread, error, trust, FLOORS[0], np.ones(1)))
    state = replace(state, weights=replace(state.weights, variance=state.shape_variance))
    for count in range(1, MOST_STEPS + 1):
        report("multiple images", count / (count + 6))
        better = _improved(state)
        weights = _renewed(state, better, FLOORS[min(count, len(FLOORS) - 1)], count)
        drift = (better.fields[0][1] - state.fields[0][1]).mean()  # of the sheet
        steady = abs(weights.error / state.weights.error - 1) < 0.02 and abs(drift) < 0.002
        gain, enough = state.cost - better.cost, SETTLED * max(1, trust.size / 100)
        if count > len(FLOORS) and steady and gain < enough:
            return better, True
        state = replace(better, weights=weights)
    return better, False


def _improved(state: State) -> State:
    """One step. The haloes are far from linear, so the blobs then mend what that step spoilt."""
    step, haloes = state.towards_optimum(state), state.joint.haloes
    step /= max(1, np.abs(step[haloes]).max() / LONGEST_STEP)
    best = state
    for share in 0.5 ** np.arange(7):
        trial = state.moved(share * step)
        for _ in range(3):
            mended = trial.moved(state.towards_optimum(trial, slice(haloes.start)))
            if mended.cost > trial.cost:
                break
            trial = mended
        if trial.cost < best.cost:
            best = trial
        elif best is not state:
            break
    return best


def _renewed(last: State, state: State, floor: float, count: int) -> Weights:
    """The weights of highest evidence for a ``state``, with the covariance of the ``last`` one.

    Each rms becomes a sum of squares over the number of modes that the data measure (MacKay 1992).
    """
    joint, old = state.joint, state.weights
    groups, spread = joint.layout.groups, old.spread.copy()
    variance = np.einsum("ij,ij->j", last.root, last.root)
    measured = np.bincount(groups, (1 - variance / spread**2)[joint.blobs])
    squares = np.bincount(groups, state.values[joint.blobs] ** 2)
    spread[joint.blobs] = np.sqrt((squares + PRIOR_COUNT) / (measured + PRIOR_COUNT))[groups]
    if count >= len(FLOORS) // 2:
        doubt = calibration(state, variance[joint.calibration])[2]
        spread[joint.calibration] = TIGHT * (LOOSE / TIGHT) ** doubt
    leverage = last.influence @ last.influence.swapaxes(1, 2) + last.misfit.source_leverage
    freedom = np.sum(old.trust * (2 - np.trace(leverage, axis1=1, axis2=2)))
    squares = np.sum(state.misfit.residuals**2) * old.error**2 + PRIOR_COUNT * USUAL_ERROR**2
    error = max(np.sqrt(squares / (freedom + PRIOR_COUNT)), LEAST_ERROR)
    error = max(error, FIRST_ERROR * joint.images.radius * floor**2)
    if given := joint.images.error:  # it is approached as the floors are
        error = max(error, given) if count < len(FLOORS) - 2 else given
    # This is the number of measured modes, less what the expected rms adds. Counted so, the blobs'
    # prior is exactly indifferent to a sheet, and a guess at their height cannot set one.
    total = float(np.sum((state.values / spread)[joint.blobs] ** 2))
    # The images' share is squared, or a lone pair would gain by drawing a cusp onto one of its own.
    share = min(float(np.sum(last.influence**2)) / max(total, 1), 1) ** 2
    modes = share * total + state.misfit.floored_squares, (1 - share) * total
    return Weights(spread, error, _trust(state, leverage), floor, state.shape_variance, modes)


def calibration(state: State, variance: float) -> tuple[float, float, float]:
    """The logarithm of the shapes' factor as the data alone give it, its error, and the probability
    that it is not zero. ``variance`` is the posterior one."""
    index = state.joint.calibration
    own = 1 / max(1 / variance - state.weights.spread[index] ** -2, 1e-6)
    value, (tight, loose) = state.values[index] * own / variance, own + np.square([TIGHT, LOOSE])
    odds = value**2 / 2 * (1 / tight - 1 / loose) + np.log(tight / loose) / 2
    return value, np.sqrt(own), float(expit(odds + np.log(UNCALIBRATED / (1 - UNCALIBRATED))))


def _trust(state: State, leverage: Array) -> Array:
    """A weight for each image, from how well all the others predict it.

    Its own residual would not do, since the blobs can bend to fit anything. The weight is that of
    Student's t, and falls further where the image is more probably misidentified.
    """
    old, images = state.weights, state.joint.images
    free = np.linalg.inv(np.eye(2) * (1 + 1e-6) - leverage)
    trust = old.trust[:, None, None]
    miss = free @ state.misfit.residuals.reshape(-1, 2, 1) / np.sqrt(trust)
    variance = np.eye(2) + (free - np.eye(2) / (1 + 1e-6)) / trust
    size = (miss.swapaxes(1, 2) @ np.linalg.solve(variance, miss)).ravel()
    area = 2 * old.error**2 * np.sqrt(np.abs(np.linalg.det(variance)))
    odds = np.log((1 - WRONG) / WRONG * (1 + ASTRAY**2 / area))
    odds -= (TAILS / 2 + 1) * np.log1p(size / TAILS)
    # A wrong image spoils the prediction of its siblings, so only the worst of them is blamed.
    worst = np.full(images.strength.size, np.inf)
    np.minimum.at(worst, images.family, np.where(old.trust > 0.01, odds, np.inf))
    right = np.where(odds <= worst[images.family], expit(odds) ** 2, 1)
    new = np.maximum(right * (TAILS + 2) / (TAILS + size), 1e-5)
    return np.sqrt(new * old.trust)  # halfway, or it may swing for ever
