"""The points' share of an interior-point step, compiled from the algebra of `cones`.

Every inner loop runs along the cones, so it vectorises. `frames` are (d, d, n), or empty.
A `scaling` has the rows: the slack's radius, the dual's, the stiffness, and then the head and the
tail of the rotation. `work` has room for four numbers a cone.
"""

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.design import Rows
from fitkit_core.linalg.jit import kernel
from fitkit_core.linalg.narrow import add_gram, subtract_adjoint, subtract_product
from fitkit_core.plugin import FloatArray

STIFFNESS, HEAD = 2, 3
# In place of a mu to aim at.
PREDICTOR = -1.0


@kernel
def _tail_dots(left: FloatArray, right: FloatArray, out: FloatArray) -> None:
    for j in range(len(out)):
        out[j] = left[1, j] * right[1, j]
    for a in range(2, len(left)):
        for j in range(len(out)):
            out[j] += left[a, j] * right[a, j]


@kernel
def _scale(slack: FloatArray, dual: FloatArray, scaling: FloatArray, work: FloatArray) -> None:
    """Fill the Nesterov-Todd scaling of these members."""
    of_slack, of_dual, crossed = work[0], work[1], work[2]
    _tail_dots(slack, slack, of_slack)
    _tail_dots(dual, dual, of_dual)
    _tail_dots(slack, dual, crossed)
    for side, heads in enumerate((slack[0], dual[0])):
        radii, inverses = scaling[side], work[side]
        for j in range(len(radii)):
            tail = np.sqrt(inverses[j])
            radii[j] = np.sqrt((heads[j] - tail) * (heads[j] + tail))
            inverses[j] = 1 / radii[j]
    for j in range(len(crossed)):
        cosine = (crossed[j] + slack[0, j] * dual[0, j]) * of_slack[j] * of_dual[j]
        crossed[j] = 1 / np.sqrt(2 + 2 * cosine)
        scaling[STIFFNESS, j] = scaling[1, j] * of_slack[j]
    for a in range(len(slack)):
        sign, out = -1.0 if a else 1.0, scaling[HEAD + a]
        for j in range(len(out)):
            out[j] = (slack[a, j] * of_slack[j] + sign * dual[a, j] * of_dual[j]) * crossed[j]


@kernel
def _fill_metric(
    stiffness: FloatArray, tail: FloatArray, identity: FloatArray, metric: FloatArray
) -> None:
    """The upper triangle of V11, stiffness (I + 2 tail tail'), for each cone's own I."""
    channel = 0
    for a in range(len(tail)):
        for b in range(a, len(tail)):
            out = metric[channel]
            for j in range(len(out)):
                out[j] = stiffness[j] * (identity[channel, j] + 2 * tail[a, j] * tail[b, j])
            channel += 1


@kernel
def _subtract_weighed(
    scaling: FloatArray, vectors: FloatArray, out: FloatArray, work: FloatArray
) -> None:
    """out -= V x."""
    along, stiffness, turn = work[0], scaling[STIFFNESS], scaling[HEAD:]
    _tail_dots(turn, vectors, along)
    for j in range(len(along)):
        along[j] = 2 * (turn[0, j] * vectors[0, j] - along[j])
    for a in range(len(out)):
        sign, row = -1.0 if a else 1.0, out[a]
        for j in range(len(row)):
            row[j] -= sign * stiffness[j] * (along[j] * turn[a, j] - vectors[a, j])


@kernel
def _rotate(turn: FloatArray, vectors: FloatArray, sense: float, work: FloatArray) -> None:
    """Rotate the vectors in place."""
    along, heads = work[0], vectors[0]
    _tail_dots(turn, vectors, along)
    for j in range(len(along)):
        head, dot = heads[j], along[j]
        heads[j] = turn[0, j] * head + sense * dot
        along[j] = sense * head + dot / (1 + turn[0, j])
    for a in range(1, len(vectors)):
        row = vectors[a]
        for j in range(len(row)):
            row[j] += along[j] * turn[a, j]


@kernel
def _correct(
    scaling: FloatArray,
    dual: FloatArray,
    slack_step: FloatArray,
    dual_step: FloatArray,
    mu: float,
    target: FloatArray,
    work: FloatArray,
) -> None:
    """See `Scaling.target`. `target` comes as a copy of the dual; the steps are lost."""
    turn, head, crossed = scaling[HEAD:], work[1], work[2]
    _rotate(turn, slack_step, -1.0, work)
    _rotate(turn, dual_step, 1.0, work)
    _rotate(turn, target, 1.0, work)
    _tail_dots(slack_step, dual_step, head)
    for a in range(1, len(dual)):
        row = slack_step[a]
        for j in range(len(row)):
            row[j] = slack_step[0, j] * dual_step[a, j] + dual_step[0, j] * row[j]
    _tail_dots(target, slack_step, crossed)
    for j in range(len(head)):
        rest = mu - head[j] - slack_step[0, j] * dual_step[0, j]
        head[j] = (target[0, j] * rest + crossed[j]) / (scaling[1, j] * scaling[1, j])
    for j in range(len(head)):
        crossed[j], target[0, j] = -1 / target[0, j], head[j]
    for a in range(1, len(dual)):
        row = target[a]
        for j in range(len(row)):
            row[j] = (slack_step[a, j] + head[j] * row[j]) * crossed[j]
    _rotate(turn, target, -1.0, work)
    for a in range(len(dual)):
        row = target[a]
        for j in range(len(row)):
            row[j] = row[j] * scaling[STIFFNESS, j] - dual[a, j]


@kernel
def _overshoot(members: FloatArray, radii: FloatArray, step: FloatArray, work: FloatArray) -> float:
    """1 over the longest multiple of the step that stays inside the cones; NaN at a breakdown."""
    along, lean, across, inverse = work[0], work[1], work[2], work[3]
    _tail_dots(members, step, along)
    for j in range(len(along)):
        inverse[j] = 1 / radii[j]
        along[j] = (members[0, j] * step[0, j] - along[j]) * inverse[j]
    for j in range(len(along)):
        lean[j], across[j] = (along[j] + step[0, j]) / (members[0, j] + radii[j]), 0.0
    for a in range(1, len(step)):
        for j in range(len(along)):
            part = step[a, j] - lean[j] * members[a, j]
            across[j] += part * part
    total = 0.0
    for j in range(len(along)):
        across[j] = (np.sqrt(across[j]) - along[j]) * inverse[j]
        total += across[j]
    most = -np.inf
    for j in range(len(along)):
        most = across[j] if across[j] > most else most
    return most if np.isfinite(total) else np.nan


@kernel
def _framed(frames: FloatArray, vectors: FloatArray, room: FloatArray) -> FloatArray:
    """The (d, n) vectors times their frames, in the `room` unless there are none."""
    if not len(frames):
        return vectors
    for a in range(len(vectors)):
        for j in range(vectors.shape[1]):
            room[a, j] = 0.0
        for b in range(len(vectors)):
            for j in range(vectors.shape[1]):
                room[a, j] += frames[b, a, j] * vectors[b, j]
    return room


@kernel
def _add(source: FloatArray, factor: float, out: FloatArray, is_fresh: bool) -> None:
    """out += factor source, where a fresh `out` counts as 0."""
    for a in range(len(out)):
        for j in range(out.shape[1]):
            out[a, j] = factor * source[a, j] + (0.0 if is_fresh else out[a, j])


@kernel
def _place(
    rows: Rows,
    frames: FloatArray,
    head: float,
    c: FloatArray,
    out: FloatArray,
    room: FloatArray,
) -> None:
    """Give the members this head, and replace their tails x by F (x - B c)."""
    for j in range(out.shape[1]):
        out[0, j] = head
    subtract_product(rows, c, out[1:])
    if len(frames):
        _add(_framed(frames, out[1:], room), 1.0, out[1:], True)


# The design, its frames, the scaling, the work, and the two steps and a spare as (3, 1 + d, n).
Cones = tuple[Rows, FloatArray, FloatArray, FloatArray, FloatArray]


@kernel
def measure(
    cones: Cones,
    points: FloatArray,
    variables: tuple[float, FloatArray],
    members: tuple[FloatArray, FloatArray],
    defect: FloatArray,
    descent: FloatArray,
) -> tuple[float, float, float]:
    """See `SharedBound._measure_cones`. The `variables` are the bound and the coefficients."""
    (rows, frames, _, work, steps), (slack, dual) = cones, members
    _add(points, 1.0, defect[1:], True)
    _place(rows, frames, variables[0], variables[1], defect, steps[2, 1:])
    _add(slack, -1.0, defect, False)
    subtract_adjoint(rows, _framed(frames, dual[1:], steps[2, 1:]), descent)
    _tail_dots(slack, slack, work[0])
    outside = heads = square = 0.0
    for j in range(slack.shape[1]):
        heads, square = heads + dual[0, j], max(square, work[0, j])
        for a in range(len(slack)):
            outside = max(outside, abs(defect[a, j]))
    return outside, heads, np.sqrt(square)


@kernel
def linearise(
    cones: Cones,
    members: tuple[FloatArray, FloatArray],
    metrics: FloatArray,
    position: IntArray,
    band: FloatArray,
    column: FloatArray,
) -> float:
    """Scale the cones and add them to the band. `metrics` are the squared frames, and room.

    A shared bound has a `column`, from which B' F V10 is taken, and the sum of V00 is returned.
    """
    rows, frames, scaling, work, steps = cones
    _scale(members[0], members[1], scaling, work)
    tail = _framed(frames, scaling[HEAD + 1 :], steps[2, 1:])
    _fill_metric(scaling[STIFFNESS], tail, metrics[0], metrics[1])
    add_gram(rows, metrics[1], len(tail), position, band)
    corner, coupling = 0.0, steps[0, 1:]
    if len(column):
        for j in range(tail.shape[1]):
            corner += scaling[STIFFNESS, j] * (2 * scaling[HEAD, j] * scaling[HEAD, j] - 1)
        for a in range(len(tail)):
            for j in range(tail.shape[1]):
                coupling[a, j] = -2 * scaling[HEAD, j] * scaling[STIFFNESS, j] * tail[a, j]
        subtract_adjoint(rows, coupling, column)
    return corner


@kernel
def aim(cones: Cones, dual: FloatArray, defect: FloatArray, mu: float, right: FloatArray) -> float:
    """Set the dual step as if the variables stood still, and return the sum of its heads.

    It is the corrector's, or for `PREDICTOR` the predictor's. B' F dz is taken from `right`.
    """
    rows, frames, scaling, work, steps = cones
    _add(dual, 1.0, steps[2], True)
    if mu >= 0:
        _correct(scaling, dual, steps[0], steps[1], mu, steps[2], work)
    _add(steps[2], 1.0 if mu >= 0 else -1.0, steps[1], True)
    _subtract_weighed(scaling, defect, steps[1], work)
    subtract_adjoint(rows, _framed(frames, steps[1, 1:], steps[2, 1:]), right)
    total = 0.0
    for j in range(dual.shape[1]):
        total += steps[1, 0, j]
    return total


@kernel
def follow(
    cones: Cones,
    members: tuple[FloatArray, FloatArray],
    changes: tuple[float, FloatArray],
    defect: FloatArray,
) -> tuple[float, float]:
    """Complete both steps for the changes in bound and coefficients, and give their overshoot."""
    rows, frames, scaling, work, steps = cones
    _add(defect, 0.0, steps[0], True)
    _place(rows, frames, changes[0], changes[1], steps[0], steps[2, 1:])
    _subtract_weighed(scaling, steps[0], steps[1], work)
    _add(defect, 1.0, steps[0], False)
    return (
        _overshoot(members[0], scaling[0], steps[0], work),
        _overshoot(members[1], scaling[1], steps[1], work),
    )
