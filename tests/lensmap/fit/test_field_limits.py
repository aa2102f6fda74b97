"""A pixel or a smoothing that could only waste time is refused, with a limit that holds."""

import re

import numpy as np
import pytest

from lenscore.errors import InputError
from lenscore.physics import Galaxies
from lensmap.fit.field import choose_field


def scattered(count, width, height):
    x, y, first, second = np.random.default_rng(0).random((4, count))
    return Galaxies(width * x + 1j * height * y, 0.2 * (first + 1j * second), np.ones(count))


@pytest.mark.parametrize(
    ("name", "absurd", "beyond"), [("pixel", 0.001, 0.99), ("smoothing", 600, 1.01)]
)
def test_the_stated_limit_is_the_true_one(name, absurd, beyond):
    galaxies = scattered(800, 2.5, 1.5)
    with pytest.raises(InputError, match=f"--{name}") as refusal:
        choose_field(galaxies, **{name: absurd})
    limit = float(re.search(r"limit here is ([\d.]+)", str(refusal.value))[1])
    choose_field(galaxies, **{name: limit})
    with pytest.raises(InputError):
        choose_field(galaxies, **{name: beyond * limit})


def test_a_fine_pixel_is_allowed_on_a_small_grid_or_with_many_galaxies():
    assert choose_field(scattered(60, 12, 8), pixel=0.1).grid.pixel == 0.1
    dense = scattered(5000, 12, 8)
    default = choose_field(dense).grid.pixel
    assert choose_field(dense, pixel=default / 7).grid.nx > 300
    with pytest.raises(InputError, match="far finer"):
        choose_field(dense, pixel=default / 9)


def test_the_default_pixel_cannot_make_a_grid_of_gigabytes():
    galaxies = scattered(800, 1, 1)
    galaxies.position[0] = 400 + 300j
    with pytest.raises(InputError, match="4096"):
        choose_field(galaxies)
