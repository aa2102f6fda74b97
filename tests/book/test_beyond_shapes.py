"""The chapters on redshifts, counts and multiple images: their statements, and their mocks."""

import json

import nbformat
import numpy as np
import pytest
from helpers import ROOT

from lensbook.chapter.story import DEFAULT_RESULTS
from lensbook.mocks.photometric import Photometry
from lensbook.studies.sheet import behind_a_sheet
from lenscore import Experiment
from lenscore.physics.ellipsoid import nfw_profile
from lensmap.catalog import distances

RESULTS = json.loads(DEFAULT_RESULTS.read_bytes())["results"]


def column(group, name):
    return np.array([row[name] for row in RESULTS[group]["rows"]])


def says(chapter, words):
    cells = nbformat.read(ROOT / f"book/beyond/{chapter}.ipynb", 4).cells
    return words in " ".join(" ".join(cell.source for cell in cells).split())


def test_the_open_fit_finds_the_sheet_only_behind_the_critical_lens():
    assert says("redshifts", "the same number of galaxies allows anything from")
    fit = RESULTS["sheet_fit"]
    width = np.ptp(fit["interval"])
    assert abs(fit["best"] - RESULTS["redshifts"]["added"]) < width
    assert np.ptp(fit["weak_interval"]) > 5 * width


def test_the_weak_lens_adds_little_to_the_prior_and_the_profile_finds_no_sheet():
    assert says("redshifts", "not much narrower than the prior")
    assert RESULTS["redshifts"]["errors"][1] > 0.2 / 2
    assert says("redshifts", "The profile finds no sheet in either case")
    assert abs(column("sheet_recovery", "λ from the profile")).max() < 0.02


def test_point_redshifts_bias_the_mass_and_pz_cures_it():
    assert says("redshifts", "Its error bar gives no hint of the bias")
    exact, point, cured = RESULTS["photometric"]["masses"]
    exact_error, point_error, cured_error = RESULTS["photometric"]["errors"]
    assert point < 1 - 5 * point_error
    assert abs(exact - 1) < 2 * exact_error
    assert abs(cured - exact) < cured_error


def test_neither_a_pz_without_outliers_nor_a_stricter_cut_cures_the_bias():
    assert says("redshifts", "The part of the bias that the outliers cause therefore remains")
    point, confident, cured = column("without_outliers", "mass / true mass")
    assert point < confident < cured - 3 * column("without_outliers", "error")[1]
    assert says("redshifts", "It does not.")
    errors = column("redshift_cuts", "error")
    assert np.all(column("redshift_cuts", "mass / true mass") < 1 - 3 * errors)
    assert np.all(np.diff(errors) > 0)


def test_the_forecast_of_the_sheets_error_roughly_matches_the_fit():
    assert says("redshifts", "only roughly")
    forecast = column("sheet_forecast", "error by the formula")
    assert forecast == pytest.approx(column("sheet_forecast", "half the interval"), rel=0.3)


def test_counted_sources_follow_the_derived_exponent():
    slopes = column("count_exponent", "slope S")
    measured = column("count_exponent", "measured exponent")
    assert measured == pytest.approx(2.5 * slopes - 1, abs=0.015)  # three Poisson errors


def test_the_answers_to_the_exercises_on_counts():
    error = column("count_error", "by the formula")
    assert error == pytest.approx(column("count_error", "the library's"), rel=0.01)
    assert says("counts", "λ comes out too high")
    assert column("wrong_density", "shift of λ") > error
    assert says("counts", "so λ rises")
    assert column("forgotten_masks", "masks counted") > RESULTS["counts"]["sheet"] + error


def test_the_flexible_fit_gains_from_the_images_mostly_near_them():
    assert says("multiple_images", "less and less farther out")
    gain = RESULTS["with_images"]["gain"]
    assert gain[0] > 4
    assert gain == sorted(gain, reverse=True) and gain[-1] < gain[0] / 4


def test_the_answers_to_the_exercises_on_images():
    assert says("multiple_images", "too weak to split the source")
    images = column("images_by_redshift", "images")
    assert images[0] == 1 < images[-1]

    assert says("multiple_images", "In the image plane nothing changes")
    in_source_plane = column("source_plane", "source plane (″)")
    in_image_plane = column("source_plane", "image plane (″)")
    assert in_source_plane / in_source_plane[0] == pytest.approx(1 - column("source_plane", "λ"))
    assert in_image_plane == pytest.approx(in_image_plane[0])

    assert says("multiple_images", "matters most in the outskirts")
    core, outskirts, loose_core, loose_outskirts = column("looser_images", "mass / true mass")
    assert abs(loose_outskirts - outskirts) > abs(loose_core - core)
    core_error, _, loose_core_error, _ = column("looser_images", "its error")
    assert loose_core_error > 2 * core_error


def test_round_sources_behind_a_sheet_have_the_shapes_that_the_chapter_derives():
    experiment = Experiment(n_galaxies=200, source_width=0).with_peak(0.4)
    galaxies = behind_a_sheet(experiment, 0, added=0.2)
    kappa, gamma = experiment.lens(galaxies.position)
    strength = galaxies.efficiency[0]
    g = strength * gamma / (1 - strength * kappa + (1 - strength) * 0.2 / 0.8)
    assert strength.std() > 0.1
    assert galaxies.epsilon == pytest.approx(g)


def test_the_surveyed_halo_is_the_nfw_halo_of_that_mass():
    cluster = Photometry().observe_halo(6e14, 0.4, 5, 50, np.random.default_rng(0))
    r200 = (3 * 6e14 / (800 * np.pi * distances.cosmic_density(0.4))) ** (1 / 3)
    scale_radius = r200 / 4 / distances.megaparsecs_per_arcminute(0.4)
    # A cylinder of radius x holds 4π ρs rs³ x² κ̄/4κs, and the sphere of r200 4π ρs rs³ m(c).
    in_cylinder = nfw_profile(np.array([2.0]))[1] * 2.0**2 / 4
    in_sphere = np.log(5) - 4 / 5
    expected = 6e14 * in_cylinder / in_sphere
    assert cluster.masses([2 * scale_radius]) == pytest.approx(expected, rel=0.01)
    assert cluster.table["z_phot"].size == 50
