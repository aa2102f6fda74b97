"""Lists of images that once gave a wrong answer in silence, with the sky turned at random."""

import warnings
from dataclasses import replace

import magnifications as benchmark
import multiple_images as mergers
import numpy as np
import pytest
from strong_kinds import KINDS

from lenscore import DataWarning, make_map, read_map
from lensmap.fit.strong import close_pairs

pytestmark = pytest.mark.slow


def turned(mock, angle):
    """The mock's list about its lens's centre, turned by ``angle``, and with its rows shuffled."""
    rows = np.vstack(mock.families)
    position = (rows[:, 0] + 1j * rows[:, 1] - mock.lens.centre) * np.exp(1j * angle)
    table = {"family": mock.family_indices + 1, "x": position.real, "y": position.imag}
    table |= {"z": rows[:, 2], "true": mock.magnifications}
    if rows.shape[1] > 3:
        table["z_err"] = rows[:, 3]
    order = np.random.default_rng(round(100 * angle)).permutation(len(rows))
    return {name: column[order] for name, column in table.items()}


def mapped(mock, table, **options):
    return make_map(images=table, z_lens=mock.lens.z_lens, **benchmark.MOCK_OPTIONS | options)


def inside(found, table):
    true = abs(table["true"])
    images = found.images
    return (images["magnification_low_95"] < true) & (true < images["magnification_high_95"])


@pytest.fixture(scope="module")
def pairs():
    return KINDS["close_pairs"](np.random.default_rng(5))


@pytest.mark.parametrize("angle", [0, 2.1])
def test_close_pairs_straddle_a_critical_curve(pairs, angle):
    table = turned(pairs, angle)
    found = mapped(pairs, table)
    close = table["family"] > pairs.first_scored
    assert list(found.images["parity"][close]) == list(np.sign(table["true"][close]))
    assert found.images["offset"].max() < 0.5 and inside(found, table)[close].mean() > 0.8
    miss = abs(found.info["einstein_radius"] - pairs.einstein_radius())
    assert miss < 3 * found.info["einstein_radius_error"] < 0.1 * pairs.einstein_radius()


@pytest.mark.parametrize("number", [3, 6])
def test_one_arc_keeps_its_masses_if_the_lens_merges_two_of_its_images(number):
    """These mergers are picked since their best lens lacks a pair in the middle of an arc."""
    run = mergers.mock(number, count=1, with_members=False, share=0)
    assert run["clear"] and np.all(abs(run["miss"]) < 3 * run["error"])


def test_a_family_that_is_not_reproduced_gets_no_magnification(pairs, monkeypatch):
    """Two knots of one image, far from any critical curve, are listed as a family."""
    monkeypatch.setattr(close_pairs, "WIDEST", 0)
    first = pairs.families[0][0]
    knots = np.array([first + [0.1, 0.1, 0], first + [0.1, 0.11, 0]])
    rows = np.vstack([*pairs.families[:8], knots])
    family = np.append(pairs.family_indices[: len(rows) - 2], [8, 8])
    with pytest.warns(DataWarning) as caught:
        found = mapped(
            pairs, {"family": family + 1, "x": rows[:, 0], "y": rows[:, 1], "z": rows[:, 2]}
        )
    assert any("9.1, 9.2 are not reproduced" in str(each.message) for each in caught)
    assert list(np.isnan(found.images["magnification"])) == list(family == 8)


@pytest.fixture(scope="module", params=[0.4, 3.5])
def arc(request):
    mock = KINDS["arc"](np.random.default_rng(5))
    table = turned(mock, request.param)
    return mock, table, mapped(mock, table, centre=(0, 0))


@pytest.mark.xfail(strict=True, reason="the fitted lens makes a counter-image, with μ of 4 to 6")
def test_one_arc_predicts_no_bright_image_that_does_not_exist(arc):
    _, _, found = arc
    assert not np.any(found.unseen["magnification"] > 2)


def test_one_arc_lies_beside_its_lens(arc):
    mock, table, found = arc
    assert list(found.images["parity"]) == list(np.sign(table["true"]))
    assert inside(found, table).all()
    assert found.info["peak_offset"] < 0.5 * 60 * np.hypot(table["x"], table["y"]).min()
    miss = abs(found.info["einstein_radius"] - mock.einstein_radius())
    assert miss < 2 * found.info["einstein_radius_error"]


@pytest.fixture(scope="module", params=[0, 0.65, 4])
def cross(request):
    mock = KINDS["cross"](np.random.default_rng(5))
    table = turned(mock, request.param)
    return table, mapped(mock, table), table["family"] > mock.first_scored


def test_a_cross_keeps_its_galaxy_off_its_images(cross):
    table, found, in_cross = cross
    assert list(found.images["parity"][in_cross]) == list(np.sign(table["true"][in_cross]))


@pytest.mark.xfail(strict=True, reason="one of the four images lies outside its 95% interval")
def test_the_intervals_of_a_cross_hold_the_truth(cross):
    table, found, in_cross = cross
    assert inside(found, table)[in_cross].all()


def test_photometric_redshifts_are_fitted():
    mock = KINDS["photometric"](np.random.default_rng(5))
    table = turned(mock, 1)
    found = mapped(mock, table)
    true = np.array([family.z for family in mock.truth])[table["family"] - 1]
    errors = np.array(found.images["redshift_error"])
    assert list(errors > 0) == list(table["z_err"] > 0) and np.all(errors <= table["z_err"])
    assert np.all(abs(found.images["redshift"] - true) <= 3 * errors + 1e-9)
    assert np.std(found.images["redshift"] - true) < 0.7 * np.std(table["z"] - true)
    assert inside(found, table).mean() > 0.85


@pytest.mark.parametrize("with_images", [True, False])
def test_the_line_of_sight_widens_magnifications_and_is_stored(with_images, tmp_path):
    mock = KINDS["cored"](np.random.default_rng(5))
    given = mock.write_lists(tmp_path) if with_images else {}
    given |= benchmark.MOCK_OPTIONS | {"z_lens": mock.lens.z_lens, "redshift": "z"}
    spreads = []
    for choice in "off", "on":
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            found = make_map(mock.lens.table, **given | {"line_of_sight": choice})
        found.write(tmp_path / "map.fits", overwrite=True)
        draws = read_map(tmp_path / "map.fits").lens.draws(1.5, -1.2, [0.1, 1, 4]).magnification
        assert np.array_equal(draws, found.lens.draws(1.5, -1.2, [0.1, 1, 4]).magnification)
        spreads.append(np.log(draws).var(axis=0))
    in_front, near, far = np.sqrt(np.maximum(spreads[1] - spreads[0], 0))
    # Twice the rms of κ, which Limber's formula puts at 0.02 to 0.03 for z = 1.
    assert in_front == 0 and 0.03 < near < 0.1 and near < far < 0.25


def test_images_give_an_einstein_radius_that_no_sheet_changes(pairs):
    exact = replace(pairs, families=pairs.families[:8], truth=pairs.truth[:8])
    off, on = (mapped(exact, turned(exact, 0), line_of_sight=each).info for each in ("off", "on"))
    assert on["einstein_radius_error"] == pytest.approx(off["einstein_radius_error"])
