"""The primer: its open cells against independent truths, its parameters, and its prose."""

import json

import nbformat
import numpy as np
import pytest
from helpers import ROOT, run_cells
from IPython.utils.capture import capture_output

from lensbook.chapter import Chapter
from lensbook.chapter.story import DEFAULT_RESULTS
from lensbook.plots import primer
from lenscore import InputError
from lenscore.physics import Grid
from lenscore.support.drawing import render

SMALL = {"n_grid": 21, "n_galaxies": 400}


def read(name):
    return nbformat.read(ROOT / f"book/primer/{name}.ipynb", 4)


def open_cells(name, last, **parameters):
    """The variables that a notebook has defined by the cell ``last``, with no figures or prose."""
    namespace = {}
    for cell in read(name).cells:
        is_open = cell.cell_type == "code" and not cell.metadata.get("tags")
        if is_open or cell.id in ("parameters", "setup"):
            with capture_output():
                exec(cell.source, namespace)
        if cell.id == "parameters":
            namespace |= parameters
        if cell.id == last:
            return namespace
    raise LookupError(last)


@pytest.fixture(scope="module")
def shapes():
    return open_cells("shapes", "one-code", **SMALL)


@pytest.fixture(scope="module")
def galsim():
    return pytest.importorskip("galsim")


@pytest.mark.parametrize("profile", ["Gaussian", "Exponential", "DeVaucouleurs"])
@pytest.mark.parametrize("g", [0.3 - 0.1j, -0.15 + 0.4j])
def test_the_adaptive_moments_are_galsims(profile, g, shapes, galsim):
    galaxy = getattr(galsim, profile)(half_light_radius=0.5).shear(g1=g.real, g2=g.imag)
    psf = galsim.Moffat(beta=3, fwhm=0.7).shear(g1=0.02, g2=0.04)
    picture = galsim.Convolve(galaxy, psf).drawImage(nx=41, ny=41, scale=0.2)
    theirs = picture.FindAdaptiveMom()
    ours = shapes["adaptive_moments"](picture.array[None])[0]
    # The notebook stops after 15 steps, which leaves 2 parts in 10000 for the steepest profile.
    their_chi = theirs.observed_shape.e1 + 1j * theirs.observed_shape.e2
    assert shapes["chi_of"](ours) == pytest.approx(their_chi, abs=5e-4)
    assert np.linalg.det(ours) ** 0.25 == pytest.approx(0.2 * theirs.moments_sigma, rel=5e-4)
    their_epsilon = theirs.observed_shape.shear
    assert shapes["epsilon_of"](their_chi) == pytest.approx(their_epsilon)


def test_a_lensed_and_blurred_stamp_is_galsims(shapes, galsim):
    chi = -0.2 + 0.35j
    kappa = 0.25
    gamma = 0.1 - 0.2j
    source = shapes["moments_of"](chi, 0.25)
    stamp = shapes["draw"](source, shapes["lens_matrix"](kappa, gamma), shapes["STAMP"])
    ours = shapes["blur"](stamp[None])[0]

    g = gamma / (1 - kappa)
    magnification = 1 / ((1 - kappa) ** 2 - abs(gamma) ** 2)
    sigma = np.sqrt(0.25 / 2) * (1 - abs(chi) ** 2) ** 0.25  # of the circle with the same area
    galaxy = galsim.Gaussian(sigma=sigma, flux=2 * np.pi * sigma**2 / 0.2**2)  # a peak of 1
    lensed = galaxy.shear(e1=chi.real, e2=chi.imag).lens(g.real, g.imag, magnification)
    seen = galsim.Convolve(lensed, galsim.Gaussian(fwhm=0.7))
    theirs = seen.drawImage(nx=41, ny=41, scale=0.2, method="no_pixel").array
    assert ours == pytest.approx(theirs, abs=1e-3)  # GalSim cuts its transforms off at 0.001


def test_a_stamp_without_a_galaxy_fails_alone(shapes):
    hot_pixel = np.zeros((41, 41))
    hot_pixel[20, 20] = 1
    stamps = np.array([hot_pixel, -shapes["star"], shapes["star"]])
    moments = shapes["adaptive_moments"](stamps)
    assert np.isnan(moments[:2]).all()
    assert moments[2] == pytest.approx(np.eye(2) * (0.7 / 2.3548) ** 2, abs=1e-5)


@pytest.mark.parametrize("flattening", [0.02, 0.1, 0.3])
def test_the_caustics_count_the_images_that_are_found(flattening):
    """A source has one image, and two more of opposite parity for each caustic around it."""
    cells = open_cells("bending", "caustic-code", lens_flattening=flattening)
    assert len(cells["caustics"]) == 2
    for position, images in zip(cells["track"], cells["found"], strict=True):
        angles = [np.unwrap(np.angle(caustic - position)) for caustic in cells["caustics"]]
        windings = sum(round(abs(angle[-1] - angle[0]) / (2 * np.pi)) for angle in angles)
        assert images.size == 1 + 2 * windings
        assert np.sign(cells["determinant"](images)).sum() == 1


def test_zero_contours_follow_an_off_centre_circle():
    grid = Grid(61, 41, 0.05, 1 - 2j)
    distance = abs(grid.points - (1.3 - 2.1j))
    (curve,) = primer.zero_contours(grid, distance - 0.6)
    assert abs(curve - (1.3 - 2.1j)) == pytest.approx(0.6, abs=1e-3)
    assert primer.zero_contours(grid, distance + 1) == []


def test_a_frame_keeps_its_layout_when_the_slider_renders_it_again():
    grid = Grid(9, 7, 0.25)
    picture = abs(grid.points)
    marks = {"images": np.array([0.5j]), "parities": np.array([1])}
    frame = primer.planes(grid, picture, picture, caustics=[], critical_curves=[], **marks)
    assert render(frame) == render(frame)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("bending", {"lens_redshift": 1.5}, "source_redshift must be above lens_redshift"),
        ("bending", {"velocity_dispersion": 0}, "velocity_dispersion must be .*100 to 2500"),
        ("shapes", {"seeing": 5}, "seeing must be .*0.4 to 1.5"),
    ],
)
def test_a_bad_parameter_is_refused_at_once(name, given, message):
    with pytest.raises(InputError, match=message):
        open_cells(name, "setup", **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        {"seeing": 1.5, "sky_noise": "3e-1", "n_galaxies": 100, "source_width": 1},
        {"seeing": 0.4, "sky_noise": 0, "kappa_peak": 5, "field_size": 1, "n_grid": 11},
        {"kappa_peak": 0.01, "source_width": 0, "field_size": 120, "lens": "nfw"},
    ],
)
def test_extreme_parameters_still_give_masses(given):
    cells = open_cells("shapes", "mass-code", **SMALL | given)
    assert np.isfinite(list(cells["masses"].values())).all()
    Chapter("shapes", cells)  # a reader may rerun the set-up: no variable has a parameter's name


#: For each notebook: an edit, a figure that it must change, and a group and key in the results.
EDITS = {
    "bending": ("core=0.1 * theta_e", "core=0.3 * theta_e", "primer_crossing", "from_light"),
    "shapes": ("observed_moments - psf_moments", "observed_moments", "primer_measured", "slopes"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_of_an_open_cell_changes_the_figure_and_its_numbers(name, tmp_path):
    old, new, group, key = EDITS[name]
    notebook = read(name)

    def run(folder):
        assert "Differs" not in run_cells(notebook, **SMALL, output_dir=folder)
        results = json.loads((folder / f"results/{name}.json").read_bytes())["results"]
        return (folder / f"figures/{group}.png").read_bytes(), results[group][key]

    picture, numbers = run(tmp_path / "before")
    (cell,) = (each for each in notebook.cells if old in each.source)
    assert not cell.metadata.get("tags")
    cell.source = cell.source.replace(old, new)
    new_picture, new_numbers = run(tmp_path / "after")
    assert new_picture != picture
    assert new_numbers != pytest.approx(numbers, rel=0.1)


@pytest.fixture
def results():
    return json.loads(DEFAULT_RESULTS.read_bytes())["results"]


def column(group, name):
    return [row[name] for row in group["rows"]]


def test_the_derivations_of_bending_meet_their_closed_forms(results):
    sun = results["primer_sun"]
    assert [2 * sun["newtonian"], sun["relativistic"]] == pytest.approx([1.75, 1.75], abs=0.005)
    assert column(results["primer_point"], "its ray arrives at (′)") == pytest.approx([0.2, 0.2])
    assert all(0.99 < ratio < 1 for ratio in results["primer_sphere"]["summed"])
    for row in results["primer_derivatives"]["rows"]:
        assert [row["κ"], row["γ₁"]] == pytest.approx([row["θE/(2y)"]] * 2)
        assert row["μ"] == pytest.approx(row["y/(y − θE)"])
    assert column(results["primer_ring"], "its Einstein radius (′)") == pytest.approx([0.5])
    assert column(results["primer_point_images"], "sum") == pytest.approx([1, 1, 1])
    assert max(column(results["primer_point_images"], "μ, inner")) < 0


def test_the_default_run_bears_out_the_story_of_the_caustics(results):
    crossing = results["primer_crossing"]
    counts = crossing["images"]
    assert counts == sorted(counts, reverse=True)
    assert [counts[0], counts[6], counts[-1]] == [5, 3, 1]
    assert crossing["from_light"][7] == pytest.approx(crossing["from_images"][7], rel=0.03)
    brightest = np.argmax(crossing["from_images"])
    assert counts[brightest : brightest + 2] == [5, 3]  # just inside the diamond
    assert crossing["from_light"][brightest] < 0.7 * crossing["from_images"][brightest]


def test_the_derivations_of_shapes_meet_their_closed_forms(results):
    g, mean_epsilon, mean_chi, _ = column(results["primer_average"], "real part")
    assert mean_epsilon == pytest.approx(g)
    assert 1.5 * g < mean_chi < 2 * g
    for component in "χ₁", "χ₂":
        true, predicted, measured, corrected = column(results["primer_one_galaxy"], component)
        assert [measured, corrected] == pytest.approx([predicted, true], abs=1e-3)
    (stretched,) = results["primer_stretched_psf"]["rows"]
    assert stretched["measured"] == pytest.approx(stretched["predicted χ₁"], abs=1e-4)
    assert abs(stretched["corrected"]) < 1e-4
    (wrong,) = results["primer_wrong_psf"]["rows"]
    assert wrong["measured factor"] == pytest.approx(wrong["predicted"], abs=1e-3)
    weighted, unweighted = column(results["primer_weight"], "median error of χ₁")
    assert unweighted > 5 * weighted


def test_the_default_run_bears_out_the_story_of_the_blur(results):
    measured = results["primer_measured"]
    raw_slope, slope = measured["slopes"]
    assert raw_slope < 0.8
    assert slope == pytest.approx(1, abs=0.03)
    raw_scatter, scatter = measured["scatters"]
    assert raw_scatter < scatter < 0.6 * measured["shape_noise"]
    assert results["primer_masses"]["uncorrected"] < 0.75
    assert results["primer_masses"]["corrected"] == pytest.approx(1, abs=0.1)
