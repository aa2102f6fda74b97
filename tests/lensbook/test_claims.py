"""The rules of the scorecard, its stored table, and the measures that it rests on."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg

from lensbook.chapter.experiments import experiment_from
from lensbook.claims import (
    HEADLINES,
    folded_table,
    judge,
    simulated_verdicts,
    stored,
    stored_verdicts,
)
from lensbook.claims.clusters import over_clusters
from lensbook.claims.criteria import CLAIMS, ratio
from lensbook.claims.scorecard import Check, Claim
from lensbook.nbody import shipped
from lensbook.plots.charts import forest
from lensbook.studies import isolated
from lensbook.studies.core import core_errors, core_regions
from lenscore import Experiment
from lenscore.physics import Grid, local
from lenscore.physics.galaxies import draw_sources
from lenscore.physics.lenses import MERGER

VALUES = np.arange(40.0)
SMALL = Experiment(MERGER, Grid(21, 17, 0.5), n_galaxies=500, seed=3)


def test_an_uncertain_control_does_not_count_for_a_claim():
    check = Check("a", VALUES, high=30, control=VALUES + 10, against="no lens")
    claim = Claim("", [check])
    assert (check.outcome, check.null.outcome) == ("passes", "undecided")
    assert claim.verdict == "undecided" and "no lens" in claim.reason


@pytest.mark.parametrize(
    ("middle", "verdict"),
    [(0.4, "reproduced"), (0.5, "undecided"), (0.8, "partly"), (1.0, "not reproduced")],
)
def test_a_strong_word_can_hold_weakly_but_a_tie_fails(middle, verdict):
    check = Check("a", middle + (VALUES - 20) / 2000, high=0.5, weaker=(-np.inf, 0.95))
    assert Claim("", [check]).verdict == verdict


def test_a_weaker_word_needs_its_control_to_fail_too():
    check = Check("a", VALUES, high=5, weaker=(-np.inf, 50), control=VALUES + 10)
    assert Claim("", [check]).verdict == "not reproduced"
    assert Claim("", [replace(check, control=VALUES + 60)]).verdict == "partly"


def test_the_views_of_one_cluster_count_once():
    def view(value):
        checks = [Check("a", np.full(20, value), high=0.5), Check("b", np.full(20, 2.0), low=1)]
        return {"shot_noise": Claim("", checks)}

    def verdict(values):
        views = [view(value) for value in np.ravel(values)]
        return over_clusters(views, np.repeat(range(len(values)), 3))["shot_noise"].verdict

    good = [0.1, 0.2, 0.9]  # one odd view does not turn a cluster
    bad = [0.1, 0.8, 0.9]
    assert verdict([good] * 8 + [bad]) == "reproduced"
    assert verdict([good] * 7 + [bad] * 2) == "undecided"
    assert verdict([[0.1] * 3] * 5) == "undecided"  # though there are 15 views and 300 catalogues


def test_a_check_that_is_set_aside_decides_nothing():
    aside = Check("a", VALUES, high=1, aside="it is another cluster's")
    assert Claim("", [aside, Check("b", VALUES, high=30)]).verdict == "reproduced"
    assert Claim("", [aside]).verdict == "not testable"


@pytest.mark.parametrize(("delta", "width"), [(0.3, 0.3), (0.8, 0.6), (0.5, 1)])
def test_zeta_by_quadrature_is_the_mean_of_many_images(delta, width):
    sources = draw_sources(500_000, width, rng=np.random.default_rng(0))
    g = delta / (1 + np.sqrt(1 - delta**2))
    images = local.image_chi(np.r_[sources, -sources], np.array(g + 0j))
    expected = images.real.mean() / delta
    assert isolated.zeta_by_quadrature(delta, width) == pytest.approx(expected, abs=1e-3)


def test_the_weak_limit_is_a_faint_lens_scaled_back_up():
    circular = SMALL.with_circular_sources().with_peak(1.2)
    faint = circular.with_peak(1.2e-5).galaxies().chi * 1e5
    assert isolated.weak_shapes(circular, 0) == pytest.approx(faint, abs=1e-4)


def test_an_error_at_the_peak_is_not_counted_on_the_flanks():
    experiment = Experiment(MERGER, Grid(41, 33, 0.25))
    regions = core_regions(experiment)
    kappa = experiment.truth.copy()
    kappa[regions["peak"]] -= 0.3
    kappa[0, 0] += 0.3 * regions["peak"].sum()  # keeps the mean, so that no sheet is added
    errors = core_errors(experiment, kappa)
    share = regions["peak"].sum() / regions["whole"].sum()
    assert errors == pytest.approx({"peak": 0.3, "flanks": 0, "whole": 0.3 * np.sqrt(share)})


def test_the_table_gives_back_what_was_stored(tmp_path, monkeypatch):
    claims = judge(Experiment(n_galaxies=500, n_steps=5), 6, ["core", "mass"])
    monkeypatch.setattr(stored, "TABLE", tmp_path / "table.csv")
    stored.TABLE.write_text(stored.as_text({("lens", "all"): claims}), "utf-8")
    assert folded_table(stored_verdicts()["lens"]) == folded_table(claims)


def test_the_stored_table_has_every_claim_on_every_simulated_lens():
    lenses = stored_verdicts()
    views = simulated_verdicts()
    assert list(views) == list(shipped.LENSES)
    for claims in lenses.pop("Stand-in"), lenses.pop("N-body"), *views.values():
        assert list(claims) == list(CLAIMS)
        assert all(claim.reason for claim in claims.values() if claim.verdict == "undecided")
    assert all(set(each) == set(HEADLINES) for each in lenses.values())
    assert {claim.main for claim in claims.values()} == set(range(8))


@pytest.mark.slow
def test_a_row_of_the_stored_table_still_reproduces():
    expected = simulated_verdicts()["nbody-5"]
    experiment, _ = experiment_from({"lens": "nbody-5", "seed": 5, "n_galaxies": 3360})
    for name, claim in judge(experiment, 20, ["core", "mass"]).items():
        for check, usual in zip(claim.checks, expected[name].checks, strict=True):
            assert check.estimate == pytest.approx(usual.estimate, abs=0.005)


def test_no_text_of_the_plot_is_clipped_and_its_rows_are_the_tables():
    claims = stored_verdicts()["N-body"]
    figure = forest(claims)
    renderer = RendererAgg(1, 1, figure.dpi)  # a saved figure keeps a renderer of another dpi
    texts = figure.axes[0].texts
    assert max(text.get_window_extent(renderer).x1 for text in texts) < figure.bbox.x1
    words = " ".join(text.get_text() for text in texts)
    for claim in claims.values():
        assert f"{claim.number}. {claim.title}" in words
        assert f"{claim.number}. {claim.title}".replace("'", "&#x27;") in folded_table(claims)


def plotted_words(*names):
    claims = stored_verdicts()["Stand-in"]
    figure = forest({name: claims[name] for name in names})
    return " ".join(text.get_text() for text in figure.axes[0].texts)


def test_the_plot_names_the_control_of_each_bar():
    words = plotted_words("ranking")
    for check in CLAIMS["ranking"]["checks"]:
        assert f"Control: {check['control']}" in words


def test_the_plot_says_which_check_uses_only_some_runs():
    claims = stored_verdicts()["Stand-in"]
    settled = claims["steps"].checks[0].estimate.catalogues
    total = claims["peak"].checks[0].estimate.catalogues
    words = plotted_words("steps", "peak", "shot_noise")
    assert f"({settled} of {total} runs)" in words
    assert words.count(" runs)") == 1


def test_the_plot_shows_what_the_verdict_would_mislead_without():
    whole, _, peak, *_ = stored_verdicts()["Stand-in"]["core"].checks
    words = plotted_words("core")
    assert peak.in_words() in words and whole.in_words() not in words


def test_a_label_gives_the_lengths_of_its_own_run():
    wide = Experiment(grid=Grid(21, 21, 1.0), n_galaxies=500, n_steps=3)
    labels = [check.label for check in judge(wide, 2, ["mass"])["mass"].checks]
    assert "within 2′" in labels[0] and "within 6′" in labels[2]


def test_what_no_run_defines_gets_no_number():
    (steps,) = judge(replace(SMALL, n_steps=1), 2, ["steps"])["steps"].checks
    assert steps.in_words() == "not defined in any run"
    check = Check("a", ratio(np.ones(8), np.array([0, -1, 2, 2, 2, 2, 2, 2])), high=1)
    assert check.estimate[:3] == (0.5, 0.5, 0.5) and check.estimate.catalogues == 6


def test_a_claim_on_critical_cores_is_not_judged_on_a_weak_lens():
    assert judge(SMALL.with_peak(0.3), 6, ["core"])["core"].verdict == "not testable"
