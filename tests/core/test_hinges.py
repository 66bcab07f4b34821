import numpy as np
import pytest
from numpy.testing import assert_allclose

from fitkit_core.plugin import Form, InputError, Largest, LinearQuadratic, Total

T = np.linspace(-60, 60, 48001)


def random_loss(seed):
    """Breaks and pieces that join up to a convex loss, with kinks and flats."""
    random, sides = np.random.default_rng(seed), []
    for side in (-1, 1):
        breaks, pieces = np.sort(random.integers(1, 40, 3)) / 10, [(0, 0, 0)]
        for at in [0, *breaks]:
            a, b, c = pieces[-1]
            value, slope = a + b * at + c * at**2, b + 2 * c * at
            slope += random.choice([0, 0.5]) + 0.1 * (at == breaks[-1])
            c = random.choice([0, 0.3])
            pieces.append((value - slope * at + c * at**2, slope - 2 * c * at, c))
        sides.append((side * breaks, [(a, side * b, c) for a, b, c in pieces[1:]]))
    (left, falling), (right, rising) = sides
    return [*left[::-1], 0, *right], [*falling[::-1], *rising]


@pytest.mark.parametrize("seed", range(12))
def test_the_value_and_the_conjugate_are_those_of_the_pieces(seed):
    breaks, pieces = random_loss(seed)
    a, b, c = np.array(pieces)[np.searchsorted(breaks, T)].T
    loss, values = LinearQuadratic(breaks, pieces, signed=True), a + b * T + c * T**2
    assert_allclose(loss(T), values, atol=1e-10)
    slopes = np.linspace(-6, 6, 25)
    slopes /= max(loss.reach(slopes), 1)
    assert_allclose(loss.conjugate(slopes), (slopes[:, None] * T - values).max(axis=1), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearQuadratic([1], [(0, 1, 0)]), "one more piece"),
        (lambda: LinearQuadratic([], [(0, 1)]), "three numbers"),
        (lambda: LinearQuadratic([], [(0, np.nan, 0)]), "finite"),
        (lambda: LinearQuadratic([2, 1], [(0, 1, 0)] * 3), "rising order"),
        (lambda: LinearQuadratic([-1], [(0, 1, 0)] * 2), "signed=True"),
        (lambda: LinearQuadratic([1], [(0, 0, 0), (0, 1, 0)]), "jumps from 0 to 1 at t=1"),
        (lambda: LinearQuadratic([], [(1, 1, 0)]), "0 at 0"),
        (lambda: LinearQuadratic([1], [(0, 2, 0), (1, 1, 0)]), "not convex"),
        (lambda: LinearQuadratic([], [(0, 1, -1)]), "not convex"),
        (lambda: LinearQuadratic([0], [(0, 0, 0), (0, 1, 0)], signed=True), "every t below 0"),
        (lambda: Largest(), "Give one"),
        (lambda: Largest(count=0.5), "1 or more"),
        (lambda: Largest(share=2), "up to 1"),
        (lambda: Form("summ"), "Did you mean 'sum'"),
        (lambda: Form(Total.SUM, np.eye(2)).check(5, 2), "enclose the origin"),
        (lambda: Form(Total.SUM, np.eye(3)).check(5, 2), r"shape \(K, 2\)"),
    ],
)
def test_what_is_not_a_convex_norm_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
