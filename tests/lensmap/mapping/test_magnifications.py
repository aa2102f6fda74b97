"""Magnifications and delays, of small lenses and real clusters, with shapes and without."""

import re
import subprocess
import sys
import warnings

import magnifications as benchmark
import numpy as np
import pytest
from strong_kinds import KINDS

from lenscore import DataWarning, InputError, make_map, read_map

slow = pytest.mark.slow
USUAL = {"z_source": 2, "unit": "arcmin", "realisations": 0}


def mapped(mock, folder, shapes=None, **options):
    shapes = mock.lens.table if shapes is None else shapes
    given = USUAL | mock.write_lists(folder) | {"z_lens": mock.lens.z_lens, "redshift": "z"}
    return make_map(shapes, **given | options)


def share_inside(table, magnifications):
    true = abs(np.hstack(magnifications))
    return np.mean((table["magnification_low_95"] < true) & (true < table["magnification_high_95"]))


@pytest.fixture(scope="module")
def cored():
    return KINDS["cored"](np.random.default_rng(3))


@slow
def test_one_cored_halo_stays_one_and_its_delays_are_right(cored, tmp_path):
    found = mapped(cored, tmp_path)
    assert (found.info["halo_profile"], found.info["haloes"]) == ("cored", 1)
    assert "not given, since" in found.summary() and not found.deflectors
    assert share_inside(found.images, cored.magnifications) > 0.85
    true = np.hstack(cored.delays)
    assert np.median(abs(found.images["delay"][true != 0] / true[true != 0] - 1)) < 0.1


@slow
@pytest.mark.parametrize("factor", [0, -1])
def test_the_shape_factor_is_linear(cored, factor, tmp_path):
    table = dict(cored.lens.table)
    for name in "g1", "g2":
        noise = np.random.default_rng(len(name) + int(name[1])).normal(0, 0.27, table[name].size)
        table[name] = factor * table[name] if factor else noise
    with pytest.warns(DataWarning) as caught:
        found = mapped(cored, tmp_path, table, keep_signs=True)
    assert any("disagree (in size" in str(each.message) for each in caught)
    assert abs(found.info["shape_factor"] - factor) < 3 * found.info["shape_factor_error"] < 0.4
    assert share_inside(found.images, cored.magnifications) > 0.85
    peak = complex(found.info["peak_x"], found.info["peak_y"])
    assert abs(peak - cored.lens.centre) < 0.1


@slow
def test_a_cross_calls_for_its_galaxy(tmp_path):
    mock = KINDS["cross"](np.random.default_rng(3))
    found = mapped(mock, tmp_path)
    (galaxy,) = found.deflectors
    middle = mock.families[mock.first_scored][:, :2].mean(axis=0)
    assert np.hypot(galaxy["x"] - middle[0], galaxy["y"] - middle[1]) < 1 / 60
    assert "a galaxy that is not among the members" in found.summary()
    assert share_inside(found.images[-4:], mock.magnifications[-4:]) == 1


@slow
@pytest.mark.parametrize("kind", ["galaxy", "group"])
def test_a_small_lens_is_not_taken_for_a_cluster(kind, tmp_path):
    mock = KINDS[kind](np.random.default_rng(3))
    found = mapped(mock, tmp_path)
    assert share_inside(found.images, mock.magnifications) == 1
    assert not found.info["shapes_disagree"]


@slow
def test_images_alone_from_the_command_line(cored, tmp_path):
    images = cored.write_lists(tmp_path)["images"]
    words = ["--images", images, "--z-lens", cored.lens.z_lens, "--unit", "arcmin"]
    words += ["--out", tmp_path / "map.fits", "--realisations", 4]
    command = [sys.executable, "-m", "lenscore", "map", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    found = read_map(tmp_path / "map.fits")
    assert found.summary() in done.stdout and not re.search(r"\bnan\b|\binf\b|S/N", done.stdout)
    assert found.b_mode is found.profile is None and "shape_factor" not in found.info
    assert share_inside(found.images, cored.magnifications) > 0.85
    with pytest.warns(DataWarning):
        far = found.lens.predict([cored.lens.centre.real, 9], [cored.lens.centre.imag, 9], 2)
    assert list(far["constrained"]) == [True, False]


def as_table(mock):
    ids = [f"{n}.{k}" for n, family in enumerate(mock.families) for k in range(len(family))]
    x, y, z = np.vstack(mock.families).T
    return {"id": np.array(ids, "U8"), "x": x, "y": y, "z": z}


@slow
def test_a_lone_image_gets_its_magnification_and_is_not_fitted(cored, tmp_path):
    table = as_table(cored)
    table["id"][0] = "arc"
    with pytest.warns(DataWarning, match=r"no counter-image in the list: 1 \(arc\)"):
        found = make_map(images=table, z_lens=cored.lens.z_lens, **USUAL)
    found.write(tmp_path / "map.fits")
    found = read_map(tmp_path / "map.fits")
    (lone,) = found.images[found.images["lone"]]
    assert lone["id"] == "arc" and found.info["n_images"] == len(found.images) - 1
    assert lone["magnification"] == pytest.approx(abs(cored.magnifications[0]), rel=0.3)
    assert "not reproduced" not in found.summary()
    assert "columns of the images: id=id x=x y=y z=z" in found.summary()


@slow
def test_an_image_with_a_wide_error_is_neither_followed_nor_rejected(cored):
    table = as_table(cored)
    table["sigma"] = np.full(table["x"].size, 0.1)
    table["x"][1] += 2 / 60
    table["sigma"][1] = 2.0
    found = make_map(images=table, image_error="sigma", z_lens=cored.lens.z_lens, **USUAL)
    assert found.images["offset"][1] == pytest.approx(2, abs=0.5)
    assert found.images["weight"][1] > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"images": None}, "give a catalogue of shapes, or --images"),
        ({"flip_e1": True}, "--flip-e1 needs a catalogue"),
        ({"annulus": (1, 2, 0.1)}, "--annulus needs a catalogue"),
        ({"unit": None}, "not RA and Dec in degrees: give their --unit"),
        ({"unit": "deg"}, "which no lens can do"),
        ({"z_source": 0.2}, "not behind the lens"),
        ({"pixel": 1e-4}, "--pixel must be from"),
    ],
)
def test_images_alone_refuse_what_cannot_work(options, message, tmp_path):
    (path := tmp_path / "images.txt").write_text("0.4 0.3 2\n-0.3 -0.2 2\n")
    with pytest.raises(InputError, match=message):
        make_map(**{"images": path, "z_lens": 0.3, "unit": "arcmin"} | options)


def from_lists(name, z_lens):
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # rejected images
        return make_map(z_lens=z_lens, **benchmark.REAL_OPTIONS | benchmark.lists_of(name))


@pytest.fixture(scope="module", params=[("macs0416", 0.396), ("abell2744", 0.308)], ids=str)
def against_teams(request, data):
    name, z_lens = request.param
    galaxies, by_model = benchmark.read_teams(name)
    lens = from_lists(name, z_lens).lens
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # rows outside the images
        _, distance, _, _, inside, *_ = benchmark.against_teams(lens, galaxies, by_model)
    return name, float(distance), float(inside.rstrip("%"))


@slow
@pytest.mark.xdist_group("teams")
def test_real_magnifications_are_as_near_the_teams_median_as_a_teams(against_teams, request):
    name, distance, _ = against_teams
    if name == "abell2744":
        reason = "far from the images our magnifications are a fifth above the teams'"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert distance < 0.12


@slow
@pytest.mark.xdist_group("teams")
def test_our_intervals_hold_the_teams_median_within_its_own_error(against_teams):
    assert against_teams[2] >= 85


@slow
def test_supernova_refsdal_comes_back(data):
    found = from_lists("macs1149", 0.544)
    unseen = found.unseen[found.unseen["sibling"] == "1999.1"]
    (sx,) = unseen[(unseen["delay"] > 100) & (unseen["magnification"] > 1)]
    assert abs(sx["delay"] - 376) < np.hypot(sx["delay_error"], 6)
    assert abs(sx["flux_ratio"] - 0.30) < np.hypot(sx["flux_ratio_error"], 0.03)
