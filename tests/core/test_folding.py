"""A surface that folds over itself is warned of, and one with sharp edges is not."""

import numpy as np
import pytest

from fitkit_core import FitWarning, fit_surface
from fitkit_core.geometry.folding import folded_places

UV = np.mgrid[-1:1:41j, -1:1:15j].reshape(2, -1).T
U, V = UV.T
TURN = np.pi * U

FOLDED = {
    "pleat": (U**3 - U / 3, V, 0 * U),
    "pleat that dies out": (U**3 - U * V / 2, V, V**2 / 3),
    "doubled back": (U**2, V, U**2 * V / 3),
    "loop": (3 * U**3 - 2 * U, V, 2 * U**2),
}
SOUND = {
    "scroll": ((2 + U) * np.cos(6 * U), (2 + U) * np.sin(6 * U), V),
    "hairpin": (U**2, V, U / 20),
    "blade with a sharp edge": (np.cos(TURN), np.sin(TURN) * (1 + np.cos(TURN) + 0.1) / 20, 3 * V),
    "ball": (np.cos(TURN) * np.cos(V * np.pi / 2), np.sin(TURN) * np.cos(V * np.pi / 2), V),
    "cone": ((1 + V) * np.cos(TURN), (1 + V) * np.sin(TURN), 4 * V),
}


@pytest.mark.parametrize("name", FOLDED)
def test_a_fold_is_warned_of(name):
    with pytest.warns(FitWarning, match="folds over itself near"):
        assert not fit_surface(np.column_stack(FOLDED[name]), uv=UV, size=(9, 5)).ok


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.parametrize("size", [12, 30])
def test_bends_edges_and_poles_are_no_folds(name, size):
    closing = {} if name in ("scroll", "hairpin") else {"closed": True, "period": 2}
    assert fit_surface(np.column_stack(SOUND[name]), uv=UV, size=(size, 8), **closing).ok


def test_a_corner_that_curls_over_touches_nothing_and_is_warned_of():
    uv = UV[U + V < 0.1]
    w = uv.sum(axis=1)
    points = np.c_[w - (w + 2) ** 3 / 20, uv[:, 0] - uv[:, 1], w**2 / 12]
    with pytest.warns(FitWarning, match="trim=True cuts it off"):
        model = fit_surface(points, uv=uv, size=4, smooth=0).model
    assert not len(folded_places(model))


def test_a_fold_beyond_the_points_is_trimmed_away():
    uv = UV[U + V < 0.3]
    points = np.c_[uv[:, 0] - (uv.sum(axis=1) + 2) ** 2 / 7, uv[:, 1], 0 * uv[:, 0]]
    options = {"uv": uv, "size": 3, "degree": 2, "smooth": 0}
    with pytest.warns(FitWarning, match="trim=True cuts it off"):
        fit_surface(points, **options)
    assert fit_surface(points, trim=True, **options).ok
