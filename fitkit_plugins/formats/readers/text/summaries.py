"""Rows that sum up the others, such as totals and means, which are not data."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from fitkit_core.events import warning
from fitkit_core.plugin import FloatArray, Table
from fitkit_core.reading import quoted
from fitkit_core.reading.table import listed

_CERTAIN = (
    r"(?:grand |sub-? ?)?totals?|sum|mean|average|avg\.?|median|variance"
    r"|st(?:andar)?d?[ ._]*(?:dev(?:iation)?|err(?:or)?)\.?|std|minimum|maximum"
    r"|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|mittelwert|durchschnitt|somme|moyenne|sous-total"
    r"|suma|promedio|totale|totaal|итого|всего|среднее|合计|合計|平均"
)
# These are names of people, places and things too.
_POSSIBLE = r"min\.?|max\.?|all|overall|count|range|mode|n|s\.?d\.?|se|sem|var|cv|rsd|media|\d\d%"
_TAIL = r"\s*(?:\(.*\)|(?:of|for|über|des?) .*)?\s*:?\s*"
_CERTAIN_LABEL = re.compile(rf"\s*(?:{_CERTAIN}){_TAIL}|.* (?:sub)?total", re.IGNORECASE)
_LABEL = re.compile(rf"\s*(?:{_CERTAIN}|{_POSSIBLE}){_TAIL}|.* (?:sub)?total", re.IGNORECASE)
_SUBTOTAL = re.compile(r"\s*(?:sub-? ?total|zwischensumme|sous-total)", re.IGNORECASE)
# Fewer rows add up to the next by chance, as 0, 1, 2 and 3 do.
_FEWEST_SUMMED = 4
# Summaries are often rounded to three digits.
_ROUNDING = 5e-3
# The arithmetic of each labelled row may go through every cell; this bounds the product.
_MOST_CHECKED = 10**8


def is_summary(cells: Sequence[str]) -> bool:
    """Whether one of the cells is a word such as Total, Mean or SD."""
    return any(_LABEL.fullmatch(cell) for cell in cells if cell)


def is_certain_summary(cell: str) -> bool:
    """Whether the cell is such a word, and can hardly mean anything else."""
    return bool(_CERTAIN_LABEL.fullmatch(cell))


def without_summaries(table: Table) -> Table:
    """The table without the rows that a label, or their arithmetic, shows to be summaries."""
    texts = [c.labels for c in table.columns if c.values is None and c.labels and any(c.labels)]
    numbers = [
        c.values for c in table.columns if c.values is not None and not (c.is_time or c.aside)
    ]
    if not texts or not numbers:
        return table
    labels: dict[int, str] = {}
    for cells in texts:
        # Most labels are numbered names, and the pattern is slow.
        possible = {cell for cell in cells if not cell[-1:].isdigit() or " " in cell}
        if words := set(filter(_LABEL.fullmatch, possible)):
            labels |= {row: cell.strip() for row, cell in enumerate(cells) if cell in words}
    values, last = np.column_stack(numbers), table.length - 1
    if last not in labels and _is_unnamed_total(values, texts[0][last]):
        labels[last] = texts[0][last].strip()
        found = {last}
    else:
        found = _at_the_end(labels, last)
    if len(labels) * values.size <= _MOST_CHECKED:
        found |= {row for row in labels.keys() - found if _sums_up(values, row, labels)}
    found |= {row for row, label in labels.items() if _SUBTOTAL.match(label)}
    if len(found) == table.length:
        return table
    doubtful = [row for row in labels.keys() - found if is_certain_summary(labels[row])]

    def named(rows: Collection[int]) -> str:
        each = [f"{table.line(row)} ({quoted(labels[row])})" for row in sorted(rows)]
        return f"{table.row_word}{'s' * (len(rows) > 1)} {listed(each, 6)}"

    notes = [f"Skipped {named(found)} as a summary of the others."] if found else []
    if doubtful:
        why = "as data, since the numbers do not sum up the others."
        notes.append(warning(f"Kept {named(doubtful)} {why}"))
    kept = table.take(np.setdiff1d(np.arange(table.length), list(found))) if found else table
    return kept.noting(*notes)


def _at_the_end(labels: dict[int, str], last: int) -> set[int]:
    """The last rows, if their labels leave no doubt and do not also label data further up."""
    first = last + 1
    while first - 1 in labels:
        first -= 1
    block = {labels[row] for row in range(first, last + 1)}
    earlier = {label for row, label in labels.items() if row < first}
    is_plain = any(map(is_certain_summary, block)) or sum(len(label) > 1 for label in block) > 1
    is_apart = first > 0 and len(block) == last + 1 - first and not block & earlier
    return set(range(first, last + 1)) if is_plain and is_apart else set()


def _is_unnamed_total(values: FloatArray, label: str) -> bool:
    """Whether the last row is the sum of the others, too exactly to be so by chance."""
    with np.errstate(all="ignore"):
        misses = np.abs(np.nansum(values[:-1], axis=0) - values[-1])
    sums = (misses < 1e-9 * np.abs(values[-1])).sum()
    needed = max(np.isfinite(values[-1]).sum(), 2 if label.strip() else 1)
    return len(values) > _FEWEST_SUMMED and bool(sums >= needed)


def _sums_up(values: FloatArray, row: int, labels: dict[int, str]) -> bool:
    """Whether the row is a statistic of all the data, or of the run of data above it."""
    is_data = np.ones(len(values), bool)
    is_data[list(labels)] = False
    stop = row
    while stop - 1 in labels:
        stop -= 1
    start = max((each + 1 for each in labels if each < stop), default=0)
    given = np.isfinite(values[row])
    for data in (values[start:stop, given], values[is_data][:, given]):
        data = data[np.isfinite(data).all(axis=1)]
        if len(data) > 1 and given.any():
            with np.errstate(all="ignore"):
                results = _statistics(labels[row].lower(), data)
                if any(np.allclose(each, values[row, given], _ROUNDING, 0) for each in results):
                    return True
    return False


def _statistics(label: str, data: FloatArray) -> list[FloatArray]:
    """What a row with this label could hold."""
    if label.startswith(("min", "max")):
        return [data.min(axis=0) if label.startswith("min") else data.max(axis=0)]
    if label.startswith(("sd", "s.d", "st")):
        return [data.std(axis=0), data.std(axis=0, ddof=1)]
    if label.startswith("median"):
        return [np.median(data, axis=0)]
    if label in ("n", "count"):
        return [np.full(data.shape[1], float(len(data)))]
    if is_certain_summary(label) or label in ("all", "overall", "media"):
        return [data.sum(axis=0), data.mean(axis=0)]
    return []
