"""The summary, the header and the picture pass off nothing given or assumed as measured."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from lensbook.mocks.catalogues import square_field
from lensbook.mocks.population import Survey, draw_cluster, nfw_halo
from lenscore import DataWarning, make_map
from lensmap.mapping.result.contents import with_error

CENTRE = 0.7 - 0.4j
GIVEN = CENTRE + 0.02j
weigh = partial(make_map, unit="arcmin", z_lens=0.3, z_source=2, realisations=0, radii=[1, 1.5])


def field(mass, seed=0):
    halo = nfw_halo(CENTRE, 0.3j, mass, 4, 0.3)
    return square_field(halo, np.random.default_rng(seed), 700, 6)


def line(result, label):
    (found,) = (each for each in result.summary().splitlines() if each.startswith(label + " "))
    return found


def titles(figure):
    return "\n".join([figure.get_suptitle(), *(axes.get_title() for axes in figure.axes)])


@pytest.fixture(scope="module")
def centred():
    return weigh(field(6e14), centre=(GIVEN.real, GIVEN.imag), realisations=6, line_of_sight="off")


@pytest.mark.slow
def test_a_given_centre_leaves_the_peak_in_every_catalogue():
    for seed in range(1, 9):
        shapes = partial(weigh, field(6e14, seed), realisations=6, line_of_sight="off")
        free = shapes().peaks[0]
        held = shapes(centre=(GIVEN.real, GIVEN.imag)).peaks[0]
        assert np.hypot(held["x"] - free["x"], held["y"] - free["y"]) < free["position_error"] / 2


def test_a_given_centre_neither_places_the_peak_nor_shrinks_its_error(centred):
    (free,) = weigh(field(6e14), realisations=6, line_of_sight="off").peaks[:1]
    peak = centred.peaks[0]
    place = complex(peak["x"], peak["y"])
    assert abs(place - complex(free["x"], free["y"])) < free["position_error"] / 2
    assert peak["position_error"] == pytest.approx(free["position_error"], rel=0.5)
    assert centred.info["peak_offset"] == pytest.approx(60 * abs(place - GIVEN))
    assert complex(centred.info["centre_x"], centred.info["centre_y"]) == pytest.approx(GIVEN)
    assert "given" in line(centred, "Centre")


@pytest.mark.parametrize("number", [48, 61])
def test_a_peak_that_a_few_galaxies_decide_gets_a_wide_error(number):
    """These two were picked because a second solution lies at the true centre, 5″ away."""
    survey = Survey(side=5, density=32, depth=0.5, radii=(1,))
    cluster = draw_cluster(survey, np.random.default_rng([0, number]))
    options = {"z_lens": cluster.z_lens, "realisations": 2, "line_of_sight": "off"}
    peak = make_map(cluster.table, unit="arcmin", **options).peaks[0]
    miss = abs(complex(peak["x"], peak["y"]) - cluster.centre)
    assert miss < 1.75 * peak["position_error"]  # the radius that should hold 95%


def test_the_height_of_a_peak_names_its_resolution(centred):
    assert f"a pixel of {centred.info['pixel']:.3g}′" in centred.summary()
    assert "a smoothing of 0.9′" in weigh(field(6e14), method="linear", smoothing=0.9).summary()


def test_a_shape_or_concentration_that_is_the_priors_says_so():
    faint = weigh(field(1.5e14), method="linear", centre=(CENTRE.real, CENTRE.imag))
    heavy = weigh(field(2e15), method="linear")
    assert faint.info["concentration_prior"] > 0.5 > heavy.info["concentration_prior"]
    assert "prior's" in faint.nfw_parameters and "prior's" not in line(heavy, "M200c")
    assert abs(heavy.info["axis_ratio"] - np.exp(-0.3)) < 3 * heavy.info["axis_ratio_error"] < 0.2
    assert f"± {heavy.info['axis_ratio_error']:.2f}" in line(heavy, "Halo")
    assert faint.info["axis_ratio_prior"] > 4 * heavy.info["axis_ratio_prior"]
    vague = replace(heavy, info=heavy.info | {"axis_ratio_prior": 0.8})
    assert "axis ratio not measured" in line(vague, "Halo")


def test_noise_is_not_shown_as_a_cluster():
    result = weigh(field(1e8), centre=(CENTRE.real, CENTRE.imag))
    assert "may be noise" in result.summary() and not result.info["m200c_quotable"]
    assert "not given" in line(result, "M200c") and "±" not in line(result, "Peak")
    assert "M500c" not in result.summary() and "c = " not in result.summary().replace("Σc", "")
    assert "assumed" in line(result, "Mass sheet")
    shown = titles(result.picture())
    assert "No halo is detected" in shown and "M200c =" not in shown


def test_wrong_signs_are_in_the_summary_and_forbid_m200c(centred):
    with pytest.warns(DataWarning) as caught:
        result = weigh(field(2e15), method="linear", flip_e2=True)
    assert "other signs" in str(caught[0].message) and "suspect" in result.doubts[0]
    # Even a halo that is detected with wrong signs must not be quoted.
    suspect = replace(centred, info=centred.info | {"better_signs": "--flip-e2"})
    assert centred.quotes_m200c and "not given" in line(suspect, "M200c")
    assert "M200c =" not in titles(suspect.picture(masses_only=True))


def test_a_wrong_centre_is_in_the_summary_the_header_and_the_picture():
    with pytest.warns(DataWarning, match="from --centre"):
        result = weigh(field(2e15), method="linear", centre=(CENTRE.real - 1.5, CENTRE.imag))
    assert result.info["miscentring"] == pytest.approx(1.5, abs=0.1)
    assert "OFF CENTRE" in result.summary() and "off centre" in titles(result.picture())


def test_a_lone_galaxy_has_no_halo_and_its_peak_is_the_galaxy():
    images = {"id": ["1.1", "1.2", "1.3", "1.4"], "z": [2.0] * 4}
    images |= {"x": [1.15, -0.95, 0.25, -0.1], "y": [0.2, -0.15, 1.0, -1.02]}
    result = make_map(images=images, z_lens=0.3, unit="arcsec", realisations=2, radii="1.2arcsec")
    summary = result.summary()
    assert result.info["haloes"] == 0 and not result.info["m200c_quotable"]
    assert "axis ratio" not in summary and "c = " not in summary and "± 0.0″" not in summary
    assert "Mass (10¹¹ M☉)" in summary and "assumed" in line(result, "Mass sheet")
    (galaxy,) = result.deflectors
    assert result.info["peak_x"] == pytest.approx(galaxy["x"])
    assert result.info["peak_error"] >= 0.999 * galaxy["position_error"]


def test_the_picture_joins_no_masses_and_clips_no_title(centred):
    figure = replace(centred, info=centred.info | {"concentration_prior": 0.9}).picture()
    FigureCanvasAgg(figure).draw()
    (axes,) = (each for each in figure.axes if "M200c =" in each.get_title())
    assert axes.title.get_window_extent().x1 < figure.bbox.x1
    radii = list(centred.apertures["radius"])
    through_radii = [each for each in axes.lines if list(each.get_xdata()) == radii]
    assert through_radii and all(each.get_linestyle() == "None" for each in through_radii)


def test_no_mass_or_error_is_rounded_to_nothing():
    assert with_error(8.8e14, 1.2e14) == "(8.8 ± 1.2) × 10¹⁴ M☉"
    assert with_error(3.1e12, 0.9e12) == "(3.1 ± 0.9) × 10¹² M☉"
    assert with_error(8.8e14, 3e12) == "(8.8 ± 0.03) × 10¹⁴ M☉"
