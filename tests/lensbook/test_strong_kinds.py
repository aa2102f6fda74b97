"""The kinds of mock strong lens hold what they say, and their truth is true."""

from functools import cache

import numpy as np
import pytest
from strong_kinds import KINDS, N_SHAPES

from lensmap.fit.strong.images import ARCSEC

FAMILIES = {
    "merger": 20,
    "one_redshift": 8,
    "cored": 6,
    "flattened": 6,
    "group": 1,
    "galaxy": 1,
    "cross": 11,
    "close_pairs": 12,
    "arc": 1,
    "photometric": 8,
    "simulated": 15,
}


@cache
def drawn(kind):
    return KINDS[kind](np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS)
def test_counts_and_lists(kind, tmp_path):
    mock = drawn(kind)
    assert len(mock.families) == FAMILIES[kind]
    assert min(map(len, mock.families)) >= 2
    assert len(mock.lens.table["z"]) == N_SHAPES
    assert ("members" in mock.write_lists(tmp_path)) == (kind in ("merger", "one_redshift"))


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in ("close_pairs", "simulated")]
)
def test_images_solve_the_lens_equation(kind):
    mock = drawn(kind)
    error = (0.02 if kind == "galaxy" else 0.1) * ARCSEC
    for family, rows in zip(mock.truth, mock.families, strict=True):
        strength = mock.lens.strength(family.z)
        deflection, kappa, gamma = (strength * each for each in mock.lens.fields(family.positions))
        determinant = (1 - kappa) ** 2 - abs(gamma) ** 2
        measured = rows[:, 0] + 1j * rows[:, 1]
        assert family.positions - deflection == pytest.approx(family.source, abs=1e-6)
        assert family.magnifications == pytest.approx(1 / determinant, rel=0.01)
        assert abs(measured - family.positions).max() < 5 * error
        assert family.delays[0] == 0
        assert np.all(np.diff(family.delays) > 0)
        assert family.magnifications[0] > 1  # the first to arrive is a minimum


def test_close_pairs_have_one_source_and_opposite_parities():
    mock = drawn("close_pairs")
    for family in mock.truth[mock.first_scored :]:
        alpha = mock.lens.fields(family.positions).alpha
        strengths = (family.positions - family.source) / alpha
        assert strengths[0] == pytest.approx(strengths[1], rel=1e-4)
        assert family.magnifications.prod() < 0


def test_the_simulated_lens_has_the_kappa_and_shear_of_its_map():
    lens = drawn("simulated").lens
    positions = np.hstack([family.positions for family in drawn("simulated").truth])
    for ours, of_the_map in zip(lens.lens(positions), lens.map(positions), strict=True):
        assert np.median(abs(ours - of_the_map)) < 0.02


def test_what_sets_the_kinds_apart():
    assert len({family.z for family in drawn("one_redshift").truth}) == 1
    assert len(drawn("group").families[0]) == 2
    assert len(drawn("galaxy").families[0]) == 4
    mock = drawn("cross")
    offsets = mock.truth[mock.first_scored].positions - mock.lens.haloes[1].centre
    assert offsets.size == 4
    assert abs(offsets).max() < 6 * ARCSEC


def test_the_potential_with_a_shear_has_the_deflection_as_its_gradient():
    lens = drawn("galaxy").lens
    positions = drawn("galaxy").truth[0].positions
    deflection, _, _ = lens.fields(positions)
    for step in 1e-6, 1e-6j:
        change = lens.potential(positions + step) - lens.potential(positions - step)
        assert change == pytest.approx(2 * (np.conj(step) * deflection).real, rel=1e-4)


@pytest.mark.slow
def test_a_lens_that_makes_no_cross_is_drawn_again():
    mock = KINDS["cross"](np.random.default_rng([2027, 6, 3]))
    assert len(mock.families[mock.first_scored]) == 4
