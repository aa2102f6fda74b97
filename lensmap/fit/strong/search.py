"""The search for the lenses that explain multiple images, alone and then with other evidence."""

from dataclasses import replace

import numpy as np

from lenscore.experiment.field import Field
from lenscore.physics import Array, Galaxies
from lenscore.physics.local import jacobian_determinant
from lensmap.fit.evidence.terms import MeanKappa, Shapes, Term
from lensmap.fit.haloes.halo_sum import Fields
from lensmap.fit.haloes.model import MISCENTRED, MISCENTRING, HaloPrior, MassModel
from lensmap.fit.haloes.model_fit import ModelFit
from lensmap.fit.strong import deflectors, shape_factor, starts
from lensmap.fit.strong.fitting import FLOORS, Fitted, fit_jointly, widened
from lensmap.fit.strong.image_term import ImageTerm
from lensmap.fit.strong.images import Images
from lensmap.fit.strong.joint import Joint, Point
from lensmap.fit.strong.joint_fit import Agreement, Candidate, JointFit
from lensmap.fit.strong.layout import Layout, lay_out
from lensmap.fit.strong.matching import match_images
from lensmap.fit.strong.smooth import Smooth

MOST_CLUMPS = 3  # haloes that the images may add
HOPELESS = 15  # a candidate whose ln(evidence) is this far below the best is not fitted further
#: With up to so many families, quite different lenses fit the listed images, and the images that
#: are not listed must decide between them.
FEW_FAMILIES = 3
FAINT = 0.5  # the magnification below which an image is more and more often missed
MOST_POINTS = 1000  # at which a mean κ is taken; more only cost memory
RESUMED_FLOOR = FLOORS[3]  # at which a fit goes on, once it is given more evidence
GALAXY_FLOOR = FLOORS[6]  # at which galaxies start anew, in a cluster that is already fitted


def fit_images(
    images: Images,
    galaxies: Galaxies,
    field: Field,
    prior: HaloPrior,
    fit: ModelFit | None,
    terms: tuple[Term, ...] = (),
) -> JointFit:
    """Fit haloes, single galaxies and blobs to the images, and then to all the evidence.

    ``fit`` is that of the shapes of the ``galaxies``, or None if there are none. The images go
    first and alone, since that is quick, and since it tests the shapes' calibration.
    """
    cells = shape_factor.cells_around(galaxies, images.centre)
    for trusted in fit, None:
        models = starts.first_models(images, prior, trusted)
        layout = lay_out(images, models[0].lens, field.grid)
        found = [fitted for model in models for fitted in _search(images, model, layout)]
        best = _most_probable(found)
        others = [_thinned(term) for term in terms]
        bases = [layout.basis(term.positions) for term in others]
        if not fit:
            break
        shapes = shape_factor.averaged_shapes(galaxies, cells, fit, best)
        bases.append(layout.basis(shapes.positions))
        factor = shape_factor.shape_factor(shapes, widened(best), bases[-1])
        others.append(factor.term(shapes))
        if not (fit.detected and factor.misleads):
            break  # otherwise the shapes' haloes were false ones: start again without them
    image_odds = _log_odds_of_a_lens(best, np.pi * images.reach**2, None)
    if others:
        found = [fit_jointly(_with_terms(each, others, bases)) for each in _hopeful(found)]
    by_place = prior.fixed_centre or bool(trusted and trusted.detected)
    found = [widened(starts.with_main_halo_first(each, by_place)) for each in _hopeful(found)]
    found = [_given_the_list(each) for each in found]
    if prior.fixed_centre and len(models) > 1:
        found = [_given_the_centre(each) for each in found]
    best = _most_probable(found)

    agreement = Agreement(factor, _strain(best, shapes, fit)) if fit else None
    candidates = tuple(Candidate.of(each, galaxies, terms) for each in found)
    area = np.ptp(field.grid.x) * np.ptp(field.grid.y)
    log_odds = _log_odds_of_a_lens(best, area, shapes if fit else None)
    return JointFit(candidates, log_odds, cells, terms, agreement, image_odds)


def _search(images: Images, model: MassModel, layout: Layout) -> list[Fitted]:
    """Fits to the images alone: of each profile, with and without any suspected galaxies."""
    suspects = deflectors.suspected(images)
    full_trust = np.ones(images.positions.size)
    nfw = _grown(images, Smooth(model).with_deflectors(suspects), layout, full_trust)
    if suspects and _log_chance_of_faint(nfw) < 0:
        # While the cluster was still far off, a galaxy may have been drawn onto an image.
        term = ImageTerm.loosened(images, full_trust, GALAXY_FLOOR)
        smooth = nfw.point.smooth.with_deflectors(suspects)
        rival = fit_jointly(Joint.of((term,), smooth, layout).start())
        nfw = max(nfw, rival, key=lambda each: each.evidence + _log_chance_of_faint(each))
    # A halo that was added to mend the NFW profile may not be needed with another profile.
    first_haloes = nfw.point.smooth.model.reseeded(range(len(model.seeds)))
    start = replace(nfw.point.smooth, model=starts.as_cored(first_haloes, images))
    found = [nfw, _grown(images, start, layout, nfw.term.trust)]
    if suspects:
        # Without the galaxies: first the better profile, and the other only if that has any hope.
        for fitted in sorted(found, key=lambda each: -each.evidence):
            bare = _fit_afresh(images, Smooth(fitted.point.smooth.model), layout, full_trust)
            found.append(bare)
            if bare.evidence < fitted.evidence - HOPELESS:
                break
    return found


def _grown(images: Images, smooth: Smooth, layout: Layout, trust: Array) -> Fitted:
    """A fit, with each clump of its blobs made a halo for as long as that raises the evidence."""
    fitted = _fit_afresh(images, smooth, layout, trust)
    for _ in range(MOST_CLUMPS):
        model = starts.with_clump(fitted)
        if model is None:
            break
        smooth = replace(fitted.point.smooth, model=model)
        rival = _fit_afresh(images, smooth, layout, fitted.term.trust)
        if rival.evidence < fitted.evidence:
            break
        fitted = rival
    return fitted


def _fit_afresh(images: Images, smooth: Smooth, layout: Layout, trust: Array) -> Fitted:
    term = ImageTerm.loosened(images, trust, FLOORS[0])
    return fit_jointly(Joint.of((term,), smooth, layout).start())


def _most_probable(fits: list[Fitted]) -> Fitted:
    return max(fits, key=lambda fitted: fitted.evidence)


def _hopeful(fits: list[Fitted]) -> list[Fitted]:
    """The fits within `HOPELESS` of the best, and always the best NFW fit, which gives M200c."""
    best_nfw = _most_probable([each for each in fits if each.point.smooth.model.profile == "NFW"])
    least = _most_probable(fits).evidence - HOPELESS
    return [each for each in fits if each.evidence > least or each is best_nfw]


def _given_the_list(fitted: Fitted) -> Fitted:
    """The fit, with less evidence if its images are not those that an observer would have seen."""
    log_chance = _log_chance_of_faint(fitted)
    if fitted.term.images.strength.size <= FEW_FAMILIES:
        log_chance += match_images(fitted.point.lens, fitted.misfit).log_chance
    return replace(fitted, evidence=fitted.evidence + log_chance)


def _given_the_centre(fitted: Fitted) -> Fitted:
    """The fit, with more evidence if its main halo lies on the given centre.

    The model's own odds hold only the chance that the centre is wrong, since it is not pinned.
    """
    model = fitted.point.smooth.model
    wander = model.prior.wander
    offset = abs(model.centres[0] - model.prior.centre) / wander
    right_over_wrong = (1 - MISCENTRED) / MISCENTRED * (MISCENTRING / wander) ** 2
    gain = np.log1p(right_over_wrong * np.exp(-(offset**2) / 2))
    return replace(fitted, evidence=fitted.evidence + gain)


def _log_chance_of_faint(fitted: Fitted) -> float:
    """ln of the chance that the listed images were seen, which falls as μ below `FAINT`."""
    _, kappa, gamma = fitted.misfit.fields.times(fitted.misfit.strength)
    return -float(np.log(np.maximum(FAINT * abs(jacobian_determinant(kappa, gamma)), 1)).sum())


def _with_terms(fitted: Fitted, terms: list[Term], bases: list[Fields]) -> Point:
    """The same lens, in a problem that has more ``terms``, at whose positions ``bases`` are."""
    joint = fitted.point.joint
    image_term = ImageTerm.loosened(fitted.term.images, fitted.term.trust, RESUMED_FLOOR)
    basis = Fields(*map(np.vstack, zip(joint.basis, *bases, strict=True)))
    own = np.zeros(sum(term.own_count for term in terms))
    wider = replace(joint, terms=(image_term, *terms), basis=basis)
    return Point(wider, np.append(fitted.point.values, own))


def _strain(fitted: Fitted, shapes: Shapes, fit: ModelFit) -> float:
    """How much higher the shapes' χ² is in the joint fit than for their own best haloes."""
    jointly = fitted.point.term_residuals[-1]
    alone = shapes.residuals(*fit.best.model(shapes.positions))
    return float(jointly @ jointly - alone @ alone)


def _log_odds_of_a_lens(fitted: Fitted, area: float, shapes: Shapes | None) -> float:
    """ln of the Bayes factor over no lens, with the images strewn over an ``area`` by chance."""
    images = fitted.term.images
    by_chance = -(images.positions.size - images.strength.size) * np.log(area)
    if shapes:
        by_chance -= np.sum(np.abs(shapes.precision * shapes.galaxies.epsilon) ** 2) / 2
    return float(fitted.evidence - by_chance)


def _thinned(term: Term) -> Term:
    """A mean κ over at most `MOST_POINTS` of its region. Any other term stays as it is."""
    if not isinstance(term, MeanKappa):
        return term
    stride = term.region.sum() // MOST_POINTS + 1
    every = np.cumsum(term.region).reshape(term.region.shape) % stride == 0
    return replace(term, region=term.region & every)
