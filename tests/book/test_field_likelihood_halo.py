"""The chapters on the finite field, the likelihood and the halo, and the default fit's page."""

import json

import nbformat
import numpy as np
import pytest
from helpers import ROOT, run_cells

from lensbook.chapter.story import DEFAULT_RESULTS
from lensmap.fit.evidence import shape_models, sheet
from lensmap.fit.haloes import cores, model, model_fit, optimum, search
from lensmap.fit.pixels import likelihood, posterior, prior
from lensmap.fit.strong import layout
from lensmap.fit.strong import search as image_search

RESULTS = json.loads(DEFAULT_RESULTS.read_bytes())["results"]
SMALL = {"n_grid": 21, "n_galaxies": 400, "n_realisations": 2}


def column(group, name):
    return np.array([row[name] for row in RESULTS[group]["rows"]])


def only_row(group):
    (row,) = RESULTS[group]["rows"]
    return row


def test_the_shear_gives_the_gradient_of_kappa():
    exact = column("kappa_gradient", "gradient of κ")
    assert column("kappa_gradient", "u from the shear") == pytest.approx(exact, rel=1e-6)


def test_finer_pixels_do_not_help_the_papers_sum():
    assert np.all(np.diff(column("refinement", "the paper's sum")) >= 0)


def test_least_squares_is_less_noisy_than_one_path():
    row = only_row("one_path")
    assert row["error by least squares"] < row["error along one path"] / 2


def test_a_uniform_shear_changes_only_the_papers_sum():
    row = only_row("uniform_shear")
    assert row["largest change, finite field"] < 1e-12
    assert row["largest change, the paper's sum"] > 0.01


def test_the_small_fit_has_the_right_gradient():
    row = only_row("cost_gradient")
    assert row["predicted"] == pytest.approx(row["actual rate of change"], rel=1e-5)


def test_the_best_width_of_the_prior_lies_between_the_extremes():
    tight, usual, loose = column("prior_spread", "error over the field")
    assert usual < min(tight, loose)


def test_the_core_suffers_less_from_a_loose_prior_than_from_a_tight_one():
    tight, usual, loose = column("prior_spread", "in the core")
    assert loose - usual < (tight - usual) / 2


def test_shapes_detect_a_scaling_only_without_its_sheet():
    row = only_row("sheet_cost")
    assert row["scaled, with a sheet"] == pytest.approx(row["true lens"])
    assert row["only scaled"] > row["true lens"] + 25  # 5σ would add 12.5


def test_repeated_fits_sample_the_posterior_only_if_the_prior_moves():
    row = only_row("repeated_fits")
    wanted = row["the posterior's rms"]
    assert row["new noise and a moved prior"] == pytest.approx(wanted, rel=0.01)  # 4.5σ
    assert row["new noise alone"] < wanted / 2


def test_the_halos_sheet_raises_the_mass_towards_the_truth():
    found = RESULTS["halo_sheet"]
    assert 0 < found["sheet"] < 0.1
    assert abs(found["after"] - 1) < 1 - found["before"]


def test_an_nfw_halo_has_200_times_the_critical_density():
    assert only_row("nfw_density")["mean density / ρc"] == pytest.approx(200)


def test_m200c_depends_more_on_the_prior_than_the_inner_mass():
    m200c = np.log(column("concentration_prior", "M200c (10¹⁴ M☉)"))
    inner = np.log(column("concentration_prior", "mass within 1′ (10¹⁴ M☉)"))
    assert np.all(np.diff(m200c) < 0)
    assert np.ptp(m200c) > 2 * np.ptp(inner)


def test_mass_and_concentration_are_anticorrelated():
    assert only_row("halo_covariance")["correlation with ln c"] < -0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "figure"),
    [
        ("finite_field", "/ 2 - gamma1_by_y", "/ 2", "finite_rectangle"),
        ("likelihood", "/ 0.3**2", "/ 3**2", "small_fit"),
        ("halo", "usual_c=4", "usual_c=8", "halo_masses"),
    ],
)
def test_an_edit_of_an_open_cell_shows_in_the_figure(name, old, new, figure, tmp_path):
    notebook = nbformat.read(ROOT / f"book/beyond/{name}.ipynb", 4)
    draws_figure = [f'chapter.show("{figure}"' in cell.source for cell in notebook.cells]
    notebook.cells = notebook.cells[: draws_figure.index(True) + 1]
    (cell,) = (each for each in notebook.cells if old in each.source)
    assert not {"hide-input", "remove-input"} & set(cell.metadata.get("tags", []))

    assert "Differs" not in run_cells(notebook, **SMALL, output_dir=tmp_path / "before")
    cell.source = cell.source.replace(old, new)
    run_cells(notebook, **SMALL, output_dir=tmp_path / "after")
    before, after = (tmp_path / f"{each}/figures/{figure}.png" for each in ("before", "after"))
    assert before.read_bytes() != after.read_bytes()


@pytest.mark.parametrize(
    "words",
    [
        f"never taken to be below {shape_models.LEAST_NOISE}.",
        rf"\ln {model.CONCENTRATION:g} \pm {model.CONCENTRATION_SCATTER}$",
        f"S/N is above {search.WORTH_A_TRY}.",
        f"NFW with a prior probability of {model.PROFILES['NFW']:.0%}",
        f"have {model.PROFILES['cored']:.0%} each",
        f"{model.MISCENTRED:.0%} of being wrong, by an rms of {model.MISCENTRING}′",
        f"prior odds of 1 to {np.exp(model_fit.EXPECTED):.0f},",
        f"outermost {sheet.OUTERMOST:.0%}",
        f"exceeds {cores.STRONG} as the core",
        f"draws {cores.DRAWS} sets",
        f"A scatter of {cores.BLUNT / 2} is added",
        f"allows {optimum.OUTLIERS:.0%} of the galaxies",
        f"disagree by more than {model_fit.CORE_DOUBT:.0%}",
        rf"2\times{posterior.PIN}^2",
        f"starts at {prior.ROUGHNESS},",
        f"as much as {prior.ROUGHNESS_WEIGHT} measured modes",
        f"κ is under {search.APART}.",
        f"the rms is {prior.SPREAD}.",
        f"raised to {posterior.PEDESTAL} standard errors",
        f"exceeds {likelihood.DOUBTFUL:g} standard deviations",
        f"above {likelihood.POOR} standard deviations",
        f"Up to {layout.MOST_BLOBS:,} lie",
        f"within {image_search.HOPELESS} of the best",
    ],
)
def test_the_page_on_the_default_fit_quotes_the_librarys_constants(words):
    page = (ROOT / "book/beyond/default_fit.md").read_text("utf-8")
    assert words in " ".join(page.split())
