"""A fit that is known to be bad gives no numbers, and a doubt stays with whatever is made."""

from dataclasses import replace

import numpy as np
import pytest
from members import with_members

from lensbook.mocks.catalogues import square_field
from lensbook.mocks.population import Survey, draw_cluster, nfw_halo
from lenscore import DataWarning, InputError, make_map, read_catalog, read_map
from lensmap.fit import choose_field, fit_model
from lensmap.fit.evidence import member_fit

SHAPES = square_field(nfw_halo(0.7 - 0.4j, 0.3j, 2e15, 4, 0.3), np.random.default_rng(0), 700, 6)
USUAL = {"unit": "arcmin", "z_lens": 0.3, "z_source": 2, "realisations": 0, "radii": [1.5]}


def test_wrong_signs_stop_the_run_before_the_fit():
    tasks = set()
    with pytest.raises(InputError, match="drop --flip-e2; or add --keep-signs"):
        make_map(SHAPES, flip_e2=True, progress=lambda task, _: tasks.add(task), **USUAL)
    assert tasks == {"rotated shapes"}


def test_doubts_are_stored_shown_and_repeated_by_the_lens(tmp_path):
    with pytest.warns(DataWarning) as caught:
        made = make_map(SHAPES, flip_e2=True, keep_signs=True, **USUAL)
    assert made.doubts == tuple(str(warning.message) for warning in caught)
    odd = "'é' & a long text, " * 9 + "\nwith a second line"
    replace(made, doubts=(*made.doubts, odd)).write(tmp_path / "map.fits")
    stored = read_map(tmp_path / "map.fits")
    assert stored.doubts == (*made.doubts, odd) and made.doubts[0] in stored.summary()
    with pytest.warns(DataWarning) as repeated:
        table = stored.lens.predict([1.0], [0.5], 2)
    assert "other signs" in str(repeated[0].message) and "other signs" in table.meta["comments"][0]


def test_a_sound_map_has_no_doubts():
    assert make_map(SHAPES, method="linear", **USUAL).doubts == ()


def members_of(excess, seed, outer_share=1):
    survey = Survey(side=7, density=30, depth=0.5, radii=(1,))
    rng = np.random.default_rng(seed)
    table = with_members(draw_cluster(survey, rng), survey, excess, rng)
    galaxies = read_catalog(table).galaxies
    turned = galaxies.position * np.exp(0.3j) - 0.6
    in_patch = (abs(turned.real) < 2.4) & (abs(turned.imag) < 1.5)
    galaxies = galaxies[in_patch | (rng.random(len(galaxies)) < outer_share)]
    field = choose_field(galaxies)
    return member_fit.fit_with_members(
        galaxies, field, lambda galaxies: fit_model(galaxies, field), None, None
    )


@pytest.mark.slow
def test_counts_that_magnification_alone_changes_show_no_members():
    purities = [members_of(0, seed)[0].purity.min() for seed in range(6)]
    assert np.median(purities) == 1


@pytest.mark.slow
def test_a_field_that_is_deeper_in_its_middle_shows_no_members():
    assert min(members_of(0, seed, 0.3)[0].purity.min() for seed in range(6)) > 0.9


@pytest.mark.slow
def test_the_members_share_rises_from_zero_without_a_jump(monkeypatch):
    counts = member_fit.members_from_counts
    shares = []
    for log_factor in -0.01, 0.01, 5:
        monkeypatch.setattr(
            member_fit, "members_from_counts", lambda *data, **known: (0, counts(*data, **known)[1])
        )
        monkeypatch.setattr(member_fit, "_from_shapes", lambda *data, k=log_factor: (k, data[2]))
        galaxies, _, _ = members_of(1.5, 0)
        shares.append(1 - galaxies.purity.min())
    assert shares[0] == 0 < shares[1] < 0.01 and shares[2] > 0.3
