"""A quick part of the quality benchmark."""

import pytest

from benchmarks.quality import KINDS, geometric_mean, ratios


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_fit_is_about_as_good_as_its_peer(kind):
    # A route is a polyline, and so is its peer: a smooth curve cannot be as near.
    mean, worst = (3.0, 6.0) if kind.startswith("route") else (1.2, 1.5)
    found = ratios(kind, 3)
    assert geometric_mean(found) < mean
    assert found.max() < worst
