"""What the prose says of the default run, against that run's results.

nbval ties the two together: a notebook whose numbers leave those results stops telling its story.
"""

import json
from itertools import pairwise
from types import SimpleNamespace

import pytest
from helpers import ROOT

from lensbook.chapter.story import DEFAULT_RESULTS
from lensbook.claims import stored_verdicts
from lensbook.studies import regimes

RESULTS = json.loads(DEFAULT_RESULTS.read_bytes())["results"]
r = json.loads(json.dumps(RESULTS), object_hook=lambda values: SimpleNamespace(**values))


def column(group, name):
    return [row[name] for row in RESULTS[group]["rows"]]


def near(value, target, share=0.15):
    return abs(value / target - 1) < share


def rising(values):
    return all(a < b for a, b in pairwise(values))


def intervals(claim, check):
    """A check's stored interval on the simulated clusters and on the stand-in."""
    stored = stored_verdicts()
    return {lens: stored[lens][claim].checks[check].interval() for lens in ("N-body", "Stand-in")}


def regime(column, peak, core, n_galaxies=3360, smoothing="scaled"):
    """One ratio of errors from the stored grid of regimes."""
    grid = regimes.full_grid()
    sample = grid[(grid["n_galaxies"] == n_galaxies) & (grid["smoothing"] == smoothing)]
    return sample[column][(sample["kappa_peak"] == peak) & (sample["core_radius"] == core)][0]


def parity():
    plain, exact, told, both = column("parity", "core error")
    return both < exact < 0.8 * plain and told >= plain


STATEMENTS = {
    "does worse, with": lambda: r.overview.linear_error > r.overview.error,
    "nearly half of the signal": lambda: 0.4 < r.fig02.outer_error / r.fig02.outer_signal < 0.5,
    "do much better": lambda: (s := column("ten_galaxies", "scatter of δ"))[1] < s[0] / 2,
    "The noise rises to": lambda: r.fig05.noise > r.fig04.noise,
    "The noise falls a little": lambda: 0.7 < r.fig06.noise / r.fig05.noise < 1,
    "is about the same. That map": lambda: near(r.fig03.error, r.fig06.error, 0.05),
    "much like that of": lambda: near(r.window.noise, r.fig06.noise),
    "does not remove its cause": lambda: r.window.noise_if_circular > 2 * r.fig04.noise,
    "well below its noise": lambda: r.delta.rms_difference < r.fig06.noise / 2,
    "beats the adaptive length in all three": lambda: all(
        (c := column("smoothing", k))[2] < c[4] for k in ("noise", "field error", "core error")
    ),
    "comes out too small": lambda: r.steps.peaks[0] > r.fig08.true_peak > r.steps.peaks[1],
    "none of this trouble": lambda: r.half.steps <= 5 and r.half.chi2_per_galaxy < 1,
    "regained its elongated flanks": lambda: (
        r.fig08.flank_errors[1] < r.fig08.flank_errors[0]
        and r.fig08.core_error < r.fig08.linear_core_error
    ),
    "mostly a transient": lambda: r.fig07.stable < r.fig07.runs / 2,
    "and often an early": lambda: r.fig07.kept_early > (r.fig07.runs - r.fig07.stable) / 4,
    "is farther from the true": lambda: (
        abs(r.fig08.peak - r.fig08.true_peak) > abs(r.fig08.linear_peak - r.fig08.true_peak)
    ),
    "does not lower it at all": parity,
    "A finer grid helps, if the window": lambda: all(
        map(float.__lt__, r.parity.finer, column("parity", "core error"))
    ),
    "In the core the error rises": lambda: (
        r.fig09.recomputed < r.fig09.measured and r.fig09.recomputed_core > r.fig09.measured_core
    ),
    "not the rectangle's doing": lambda: r.fig10.ends_square <= r.fig10.ends < 0,
    "does do more harm overall": lambda: r.fig10.artefact > r.fig10.artefact_square,
    "which are deeper than the ends": lambda: r.fig10.sides < r.fig10.ends,
    "as much even if the profile is exact": lambda: intervals("contours", 1)["Stand-in"][1] < 1,
    "the second numbers are so close is luck": lambda: (
        near(r.sheet.with_extrapolation, 0.084, 0.05) and r.sheet.medians[1] < 0.07
    ),
    "raised corners have gone": lambda: near(r.fig12.mean, r.fig12.true_mean, 0.2),
    "in the median by only": lambda: -3 < r.fig13.percent_change < 0,
    "The rule overshoots": lambda: r.fig14.mean > r.fig14.true_mean,
    "Both lifted maps are too heavy": lambda: min(r.fig15.ratios_there[:2]) > 1,
    "The paper finds the same order": lambda: (
        (m := [abs(v - 1) for v in r.fig15.ratios_there])[2] == min(m) and m[3] == max(m)
    ),
    "two of its main claims fail": lambda: (
        r.scorecard.core.verdict == r.scorecard.mass.verdict == "not reproduced"
    ),
    "most of its steps help": lambda: all(
        intervals(*check)["N-body"][1] < 1
        for check in [
            ("shot_noise", 0),
            ("adaptive_resolution", 1),
            ("core", 4),
            ("extrapolation", 1),
        ]
    ),
    "But the peak hardly rises": lambda: (
        r.scorecard.adaptive_resolution.checks[0].interval[1] < 1.05
    ),
    "one map lies no nearer to that of round sources": lambda: (
        r.scorecard.elliptical_sources.checks[2].interval[0] > 1
    ),
    "which no cluster reaches": lambda: min(r.scorecard.core.checks[4].clusters) > 0.5,
    "of 9 clusters, one too few": lambda: sorted(r.scorecard.core.checks[4].clusters)[6] < 0.95,
    "it is closer, at": lambda: (
        abs((c := r.scorecard.mass.checks)[4].value - 1) < abs(c[2].value - 1)
    ),
    "Most clusters meet it, but too": lambda: (
        (c := r.scorecard.accurate_map.checks[0]).passed and c.outcome == "undecided"
    ),
    "That is closer, but still not within 5%": lambda: (
        r.cut_off.with_outside + 0.04 < r.cut_off.without_outside < 0.95
    ),
    "lies at the edge of our family": lambda: (
        near((i := intervals("half_noise", 1))["N-body"][1], 1.1, 0.02) and i["Stand-in"][0] > 1.1
    ),
    "analytic lenses the nonlinear map loses": lambda: all(
        stored_verdicts()[lens]["core"].checks[4].interval()[0] > 1
        for lens in ("Merger", "Clumpy", "NFW")
    ),
    "both maps reach the same share": lambda: near(
        *(check.value for check in r.scorecard.peak.checks[:2]), 0.02
    ),
    "That is the window's doing": lambda: (
        rising(r.stability.iteration_error)
        and rising(r.stability.subcritical_error[::-1])
        and r.stability.held_error[1]
        < min(r.stability.held_error[0] / 2, r.stability.held_error[2])
    ),
    "keeps this instability mild": lambda: (
        rising([1, *r.stability.growth])
        and max(r.stability.held_growth) < r.stability.growth[1] / 2
    ),
    "the unsettled runs are changing parity": lambda: (
        (u := r.unsettled).changing > 0.9 * u.not_stable and u.cured > u.not_stable / 2
    ),
    "That is a gain, but far less": lambda: (
        0.6 < r.unsettled.finer[0] < 1 - 2 * r.unsettled.finer[1]
    ),
    "The instability is cured": lambda: (
        rising(r.stability.told_error[::-1])
        and r.stability.least_squares_error[1] < 0.3 * r.stability.iteration_error[1]
    ),
    "It is no general repair": lambda: (
        r.stability.nfw_errors[0] > r.stability.nfw_errors[1]
        and r.stability.clumpy_errors[0] > 1.3 * r.stability.clumpy_errors[1]
    ),
    "least squares gains nothing": lambda: (
        (e := column("measured_delta", "mean core error"))[1] > 0.9 * e[0]
        and min(e[2:4]) > 3 * r.stability.least_squares_error[0]
        and e[4] < min(e[:4]) / 3
    ),
    "and the nonlinear one only": lambda: r.heights.narrow[1] < r.heights.narrow[0] < 0.9,
    "the linear map overshoots": lambda: r.heights.wide[0] - 1 > abs(r.heights.wide[1] - 1),
    "the gain shrinks again": lambda: (
        r.limits.ratios[7] < r.limits.ratios[8] and max(r.heights.heavy) < 0.8
    ),
    "the galaxies alone take it from": lambda: (
        regime("nonlinear", 1.5, 0.25, 13440, "held") < 0.85 * regime("nonlinear", 1.5, 0.25)
    ),
    "On the stand-in it is mostly the smoothing": lambda: (
        near((s := r.regimes.stand_in)[1], s[0], 0.05) and s[2] < 0.85 * s[0]
    ),
    "one and a half times the": lambda: all(
        1.49 < core / length < 1.7
        for core, length in zip(r.regimes.narrowest, (0.6, 0.3, 0.15), strict=True)
    ),
    "That is a warning": lambda: (
        r.evidence.errors[1] < r.evidence.errors[0] / 3 and not near(r.evidence.outer, 1, 0.05)
    ),
    "That number flatters any": lambda: r.with_images.rms < r.with_images.left_out / 2,
    "falls nearly fourfold": lambda: 3.5 < r.refinement.gain < 4,
    "The rms error falls from": lambda: r.finite_rectangle.error < r.finite_rectangle.sum_error,
    "is larger than the": lambda: r.finite_square.error > r.finite_square.extrapolated_error,
    "including the heavy one": lambda: (c := column("comparison", "core"))[5] < c[4] / 5,
    "flatters it greatly": lambda: r.likelihood.clumpy_errors[0] > 2 * r.likelihood.errors[0],
    "still beats the paper's method": lambda: all(
        map(float.__lt__, r.likelihood.clumpy_errors, r.likelihood.clumpy_paper_errors)
    ),
    "with a fitted halo, and only": lambda: r.halo.with_profile < 0.9 < r.halo.with_halo,
    "a fit that goes downhill": lambda: r.trap.misses[0] > max(r.trap.misses[2:]),
    "and so miss the sheet": lambda: (
        r.counts.from_shapes < r.counts.true / 2
        and abs(r.counts.kappa - r.counts.true) < 2 * r.counts.error
    ),
    "many times wider": lambda: r.redshifts.errors[1] > 4 * r.redshifts.errors[0],
}


@pytest.fixture(scope="module")
def prose():
    paths = (path for path in ROOT.glob("book/**/*.ipynb") if "checkpoint" not in path.name)
    cells = [cell for path in paths for cell in json.loads(path.read_bytes())["cells"]]
    outputs = (each.get("data", {}) for cell in cells for each in cell.get("outputs", []))
    return " ".join(" ".join("".join(data.get("text/markdown", "")) for data in outputs).split())


@pytest.mark.parametrize("words", STATEMENTS)
def test_the_default_run_bears_out_the_story(words, prose):
    assert words in prose
    assert STATEMENTS[words]()


def test_the_readme_quotes_the_default_run():
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert f"has {r.findings.centre[0]:.2f} of the linear map's error" in readme
    inner, _, outer = (1 - check.value for check in r.scorecard.mass.checks[:3])
    assert f"{inner:.0%} low within 1′, but {outer:.0%} low within 3′" in readme


def test_the_results_list_every_simulated_lens():
    assert {len(values) for values in RESULTS["simulated"].values()} == {27}
    assert r.simulated.cluster == sorted(3 * list(range(1, 10)))


NEAR_ITS_LIMIT = pytest.mark.xfail(
    strict=True, reason="row 10's peak of the mean map has no interval on one seed, as §5 says"
)


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=NEAR_ITS_LIMIT), 3, 4])
def test_no_check_on_the_stand_in_is_reversed_by_the_seed(seed):
    joined = stored_verdicts()["Stand-in"]
    for name, claim in stored_verdicts(seed)["Stand-in"].items():
        for own, usual in zip(claim.checks, joined[name].checks, strict=True):
            assert {own.outcome, usual.outcome} != {"passes", "fails"}, own.label


def test_every_verdict_is_earned():
    claims = RESULTS["scorecard"].values()
    checks = [check for claim in claims for check in claim["checks"]]
    assert all(("control" in check) != ("no_control" in check) for check in checks)
    assert sum("control" in check for check in checks) >= 15
    for claim in (each for each in claims if each["verdict"] == "reproduced"):
        scored = [check for check in claim["checks"] if check["outcome"] != "not scored"]
        assert all(c["control"]["outcome"] == "fails" for c in scored if "control" in c)
