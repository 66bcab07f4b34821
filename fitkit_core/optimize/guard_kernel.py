"""The compiled twin of `CurveGuard.violations`, for a curve made of polynomial pieces."""

from math import floor, sqrt

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray
from fitkit_core.linalg.jit import helper, kernel, unsigned
from fitkit_core.optimize.feet_kernel import expanded, locate

# The breaks, the period or 0, and the (pieces, d, powers) series.
Curve = tuple[FloatArray, float, FloatArray]
# The least chords; the most bends, turns and arcs.
Bounds = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
# The least gap, the least turn and the length ratio of a detour.
Rule = tuple[float, float, float]


@kernel
def violations(
    curve: Curve,
    sites: FloatArray,
    t: FloatArray,
    feet: FloatArray,
    pairs: IntArray,
    bounds: Bounds,
    rule: Rule,
    work: FloatArray,
    running: FloatArray,
    found: FloatArray,
) -> int:
    """Put the violations in `found`, and count them. The `feet` are the parameters t, ranked."""
    count = _trace(curve, sites, bounds, work, running, found)
    count += _detours(curve, sites, running, feet, bounds[3], rule, found[count:])
    for pair in range(pairs.shape[1]):
        earlier, later = t[pairs[0, pair]], t[pairs[1, pair]]
        if later <= earlier:
            found[count], found[count + 1] = earlier, later
            count += 2
    return count


@helper
def _value_at(taylor: FloatArray, piece: int, a: int, x: float) -> float:
    return float(taylor[piece, a, 0] + expanded(taylor, piece, unsigned(a), x)[0])


@helper
def _trace(
    curve: Curve,
    sites: FloatArray,
    bounds: Bounds,
    work: FloatArray,
    running: FloatArray,
    found: FloatArray,
) -> int:
    """Put the stalls, kinks and folds in `found`, and count them.

    `running` gets the way and the angle turned up to each site. `work` is (3, d).
    """
    least_chords, most_bends, most_turns, _ = bounds
    breaks, _, taylor = curve
    place, move, heading = work[0], work[1], work[2]
    count, piece, last_size = 0, unsigned(0), 0.0
    for j in range(len(sites)):
        piece, x = locate(breaks, 0.0, sites[j], piece)
        square = 0.0
        for a in range(len(place)):
            value = _value_at(taylor, piece, a, x)
            move[a], place[a] = value - place[a], value
            square += move[a] ** 2
        if j == 0:
            continue
        chord, square = sqrt(square), 0.0
        size = chord + TINY**0.5
        for a in range(len(place)):
            square += (move[a] / size - heading[a]) ** 2
            heading[a] = move[a] / size
        turn = sqrt(square) * (j > 1)
        running[0, j], running[1, j] = running[0, j - 1] + chord, running[1, j - 1] + turn
        if chord < least_chords[j - 1]:
            found[count] = (sites[j - 1] + sites[j]) / 2
            count += 1
        bend, last_size = 2 * turn / (last_size + size), size
        if j > 1 and (bend > most_bends[j - 2] or turn > most_turns[j - 2]):
            found[count] = sites[j - 1]
            count += 1
    return count


@helper
def _position(
    sites: FloatArray, running: FloatArray, period: float, t: float
) -> tuple[float, float, float, int]:
    """The way, the angle and the number of sites up to a parameter, and its lap."""
    lap = floor((t - sites[0]) / period) if period > 0 else 0
    t -= lap * period
    found, beyond = locate(sites, 0.0, t, unsigned(0))
    chord = np.intp(found)
    share = min(max(beyond / (sites[chord + 1] - sites[chord]), 0.0), 1.0)
    way = running[0, chord] + share * (running[0, chord + 1] - running[0, chord])
    rank = int(chord + (beyond > 0))
    return way + lap * running[0, len(sites) - 1], running[1, rank], rank + lap * len(sites), lap


@helper
def _detours(
    curve: Curve,
    sites: FloatArray,
    running: FloatArray,
    feet: FloatArray,
    most_arcs: FloatArray,
    rule: Rule,
    found: FloatArray,
) -> int:
    """Put the feet round each gap that is a detour in `found`, and count them."""
    (breaks, period, taylor), (least_gap, least_turn, detour) = curve, rule
    count, known, ahead = 0, 0, _position(sites, running, period, feet[0])
    for gap in range(len(feet) - 1):
        if not feet[gap + 1] - feet[gap] > least_gap:
            continue
        way, angle, rank, lap = (
            ahead if gap == known else _position(sites, running, period, feet[gap])
        )
        known, ahead = gap + 1, _position(sites, running, period, feet[gap + 1])
        next_way, next_angle, next_rank, next_lap = ahead
        arc = (next_way - way) * (next_rank - rank >= 2)
        turn = next_angle - angle if next_lap == lap else np.inf
        if turn > least_turn and arc > most_arcs[gap]:
            first, x = locate(breaks, period, feet[gap], unsigned(0))
            second, y = locate(breaks, period, feet[gap + 1], first)
            square = 0.0
            for a in range(taylor.shape[1]):
                square += (_value_at(taylor, second, a, y) - _value_at(taylor, first, a, x)) ** 2
            if arc > detour * (sqrt(square) + 1e-9 * running[0, len(sites) - 1]):
                found[count], found[count + 1] = feet[gap], feet[gap + 1]
                count += 2
    return count
