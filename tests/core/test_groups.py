"""The algebra of many small groups agrees with that of one group at a time."""

import numpy as np
import pytest

from fitkit_core.linalg.groups import fitted, robust_flats


def test_each_group_gets_its_weighted_least_squares():
    random = np.random.default_rng(0)
    design, values = random.normal(size=(5, 20, 3)), random.normal(size=(5, 20, 2))
    roots = random.uniform(0.5, 2, (5, 20, 1))
    expected = [
        np.linalg.lstsq(a, b, rcond=None)[0]
        for a, b in zip(design * roots, values * roots, strict=True)
    ]
    np.testing.assert_allclose(fitted(design, values, roots[..., 0] ** 2), expected, atol=1e-8)


@pytest.mark.parametrize("rank", [1, 2])
def test_a_stray_point_does_not_move_a_line_or_a_plane(rank):
    random = np.random.default_rng(rank)
    groups = np.zeros((6, 20, 3))
    groups[..., :rank] = random.uniform(-1, 1, (6, 20, rank))
    groups[:, 0, 2] = 0.5
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    distances = robust_flats(groups @ turn + 7, rank)[2]
    np.testing.assert_allclose(distances, groups[..., 2], atol=1e-3)
