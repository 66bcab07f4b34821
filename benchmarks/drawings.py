"""Simplification against GEOS, and the pieces and time that lines and arcs take."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import best, by_turns, cells, row
from fitkit_core import fit_curve

CURVES = Path(__file__).resolve().parents[2] / "shared" / "scoreboard" / "curves"


def simplifying():
    """degree=1 with polyline=True against Douglas-Peucker, at a three-hundredth of the extent."""
    import shapely

    def calls(points, keeps_topology):
        tol, line = np.ptp(points, axis=0).max() / 300, shapely.LineString(points)
        return (
            lambda: fit_curve(points, tol=tol, degree=1, polyline=True).size,
            lambda: len(shapely.simplify(line, tol, preserve_topology=keeps_topology).coords),
        )

    curves = [np.loadtxt(each, delimiter=",", skiprows=1)[:, :2] for each in CURVES.glob("*.csv")]
    for keeps_topology, peer in ((True, "GEOS, keeping topology"), (False, "GEOS, plain")):
        if shares := [a() / b() for a, b in (calls(each, keeps_topology) for each in curves)]:
            cells(
                f"{len(curves)} curves", peer, f"mean {np.mean(shares):.3f}, most {max(shares):.3f}"
            )
        for turning in (0.05, 0.3):
            heading = np.random.default_rng(0).normal(0, turning, 3000).cumsum()
            track = np.c_[np.cos(heading), np.sin(heading)].cumsum(axis=0)
            ours, theirs, *sizes = by_turns(*calls(track, keeps_topology))
            row(f"3,000 points, turning by {turning}", ours, peer, theirs, f"vertices {sizes}")


def arcs():
    """selector="arcs" on polygons with rounded corners, under noise of a fifth of tol."""
    from tests.drawings import plate

    def fitted(seed, sides, count):
        random = np.random.default_rng(seed)
        exact, pieces, _ = plate(random, sides, count)
        points = random.normal(exact, 0.01)
        return partial(fit_curve, points, tol=0.05, closed=True, selector="arcs"), pieces

    outlines = (fitted(1000 + seed, 3 + seed % 8, 5000) for seed in range(100))
    extra = [len(call().model.segments()) - pieces for call, pieces in outlines]
    cells(
        "100 outlines",
        f"extra segments {np.transpose(np.unique(extra, return_counts=True)).tolist()}",
    )
    for sides in ((6, 6), (6, 60)):
        calls = (
            fitted(0, each, count)[0] for each, count in zip(sides, (10**4, 10**5), strict=True)
        )
        few, many = (best(call, 3)[0] for call in calls)
        row(f"100,000 points, {sides[1]} sides", many, f"10,000 points, {sides[0]} sides", few)


TABLES = (simplifying, arcs)
