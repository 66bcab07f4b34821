"""Finds where to start the fit of a family, from unordered points and among outliers.

Every guess is taken to its own minimum on a sample. For a robust norm, small subsets are asked for
guesses too, and the least median distance wins (Rousseeuw 1984). That matters even in l1, which a
few far points can lever off a short arc; if they do, they are excluded.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fitkit_core.convex.noise import noise_level
from fitkit_core.errors import FitError, InputError
from fitkit_core.events import warning
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import some_rows, take_rows
from fitkit_core.nonlinear.minimising import ROUGH_GAIN, ROUGH_STEPS, concentrated, in_l1
from fitkit_core.nonlinear.residuals import Residuals, few, flattened
from fitkit_core.nonlinear.steps import MAX_STEPS, Descent, descend
from fitkit_core.parts.family import Family, Named

SAMPLE = 2000
# Empirical: the subsets that are tried, and the best of their guesses that are followed up.
_SUBSETS, _FOLLOWED = 48, 3
# Empirical: l1 has been levered off if it leaves this many times the noise of the majority.
_LEVERED = 1.25
# Empirical: two shapes are distinct if they differ by this share of the points' spread.
_DISTINCT = 0.05
# A sum of squares of k degrees of freedom is surely larger at 1 + this / sqrt(k) times another.
_SURELY = 6.0
# Empirical: a minimum with up to this many times the least sum of squares may win in another norm.
_CLOSE = 4.0

AMBIGUOUS = warning(
    "A quite different shape fits about as well, so the points do not determine this one. Measure "
    "more of it."
)


@dataclass(frozen=True, eq=False)
class Found:
    """Places to start from, the best first. `kept` leaves out gross outliers, if any must be.

    If the search itself has `settled` some parameters, that is the root of their covariance.
    """

    starts: Sequence[Named]
    kept: BoolArray | None = None
    notes: tuple[str, ...] = ()
    most_steps: int = MAX_STEPS
    settled: FloatArray | None = None


class Searching(Protocol):
    """A family that has a search of its own."""

    def search(self, residuals: Residuals, is_robust: bool) -> Found:
        """See `search`."""


def search(residuals: Residuals, is_robust: bool) -> Found:
    """The starts that a family's guesses lead to."""
    sample = residuals.take(some_rows(len(residuals.points), SAMPLE))
    descents = sorted(_descents(sample), key=lambda each: each.estimate.total)
    best, unknowns = descents[0], len(descents[0].linear.sizes)
    spare = len(sample.points) - unknowns // min(best.estimate.values.shape[1], 2)
    if is_robust and spare > 2:
        return _consensus(residuals, sample, best.estimate.parameters, len(sample.points) - spare)
    least, exact = best.estimate.total, (100 * best.linear.rounding) ** 2
    others = [
        each.estimate for each in descents[1:] if each.estimate.total <= _CLOSE * least + exact
    ]
    others = [each for each in others if _differ(sample, each.parameters, best.estimate.parameters)]
    is_tied = (
        bool(others) and others[0].total <= least * (1 + _SURELY / max(spare, 1) ** 0.5) + exact
    )
    return Found(
        [each.parameters for each in (best.estimate, *others)], None, (AMBIGUOUS,) * is_tied
    )


def guesses(family: Family, points: FloatArray) -> list[Named]:
    """A family's guesses, checked and made of floats."""
    given = family.guess(points)
    try:
        found = [
            {str(name): np.array(value, np.float64)[()] for name, value in each.items()}
            for each in ([given] if isinstance(given, Mapping) else given)
        ]
        found = [each for each in found if np.isfinite(flattened(each)).all()]
    except (AttributeError, TypeError, ValueError):
        found = []
    if not found:
        raise InputError(
            "The family has no finite guess for these points. They may be degenerate; otherwise "
            "its guess() must return a dictionary of numbers."
        )
    return [*found]


def _descents(sample: Residuals) -> list[Descent]:
    first, found = guesses(sample.family, sample.points), []
    sample.at(first[0])  # A fault in a family shows here, and is not taken for a refusal.
    for guess in first:
        with suppress(FitError):
            found.append(descend(sample, guess, most=ROUGH_STEPS, enough=ROUGH_GAIN))
    if not found:
        raise InputError("The residuals are not finite at the family's guess. Check the points.")
    return found


def _differ(sample: Residuals, one: Named, other: Named) -> bool:
    """Whether two shapes differ anywhere near the points."""
    centre = sample.points.mean(axis=0)
    spread = float(lengths(sample.points - centre).mean())
    probes = centre + spread * np.random.default_rng(0).uniform(-1, 1, (50, len(centre)))
    there = Residuals(sample.family, probes, np.ones(len(probes)))
    return bool(
        np.abs(lengths(there.at(one)) - lengths(there.at(other))).max() > _DISTINCT * spread
    )


def _consensus(residuals: Residuals, sample: Residuals, plain: Named, unknowns: int) -> Found:
    def level(parameters: Named) -> float:
        values = sample.tried(parameters)
        return np.inf if values is None else noise_level(sample.distances(values), 1, unknowns)

    candidates = []
    for rows in _subsets(sample.points, unknowns + max(unknowns // 2, 1)):
        with suppress(InputError, np.linalg.LinAlgError):  # A few points may be degenerate.
            candidates += guesses(sample.family, take_rows(sample.points, rows))
    followed = [plain]
    for start in (plain, *sorted(candidates, key=level)[:_FOLLOWED]):
        with suppress(FitError):
            followed.append(concentrated(sample, start, unknowns))
    best = min(followed, key=level)
    whole = in_l1(sample, best).estimate.parameters
    if level(whole) <= _LEVERED * few(len(sample.points) - unknowns) * level(best) + sample.floor:
        return Found([whole])
    kept = ~residuals.outliers(residuals.distances(residuals.at(best)), unknowns, 1)
    return Found([whole]) if kept.all() else Found([best], kept)


def _subsets(points: FloatArray, size: int) -> Iterator[IntArray]:
    """Rows that may well be free of outliers, as those in dense places are if outliers scatter."""
    from scipy.spatial import KDTree

    count, random = len(points), np.random.default_rng(0)
    reaches = KDTree(points).query(points, [min(size, count)])[0][:, 0]
    dense = np.argsort(reaches, kind="stable")[: max(count // 2, size)]
    yield dense
    for trial in range(_SUBSETS):
        yield random.choice(count if trial % 3 else dense, min(size, count), replace=False)
