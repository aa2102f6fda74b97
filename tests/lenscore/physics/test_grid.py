import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lenscore.physics.grid import Grid

grids = st.builds(
    Grid, st.integers(2, 30), st.integers(2, 30), st.floats(0.1, 2), st.just(1.5 - 4j)
)


@given(grids, st.floats(0, 1), st.floats(0, 1))
def test_bilinear_is_exact_on_a_plane(grid, u, v):
    point = np.array([grid.points[0, 0] + u * np.ptp(grid.x) + 1j * v * np.ptp(grid.y)])
    assert grid.bilinear(point) @ grid.points.ravel() == pytest.approx(point)
    assert abs(grid.points.flat[grid.cells(point)] - point) <= 0.7072 * grid.pixel
    assert grid.position(*grid.indices(point)) == pytest.approx(point)


@given(grids, st.floats(0, 1))
def test_padding_keeps_the_points(grid, fraction):
    wide = grid.padded(fraction)
    assert wide.points[grid.within(wide)] == pytest.approx(grid.points)
