"""What the formats of maps share: lines, and single points that may stand beside them."""

from collections.abc import Sequence
from typing import TypeVar

from fitkit_core.plugin import Source

_Place = TypeVar("_Place")


def pick_line(
    source: Source,
    noun: str,
    lines: Sequence[tuple[str, list[_Place]]],
    points: tuple[str, list[_Place]],
) -> list[_Place]:
    """The positions of the named line that the caller wants, or else all the points.

    A few markers beside a line are not a second curve, so then they must be asked for by name.
    """
    name, places = points
    is_asked_for = str(source.options.item).strip().lower() == name
    offered = [*lines, points] if places and (is_asked_for or not lines) else lines
    chosen = offered[source.pick(noun, [name for name, _ in offered])]
    if places and chosen is not points:
        source.notes.append(
            f"Left out {len(places):,} single point{'s' * (len(places) > 1)} beside the {noun}. "
            f'To read those instead, pass item="{name}".'
        )
    return chosen[1]
