"""The reader of delimited text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fitkit_core.events import warning
from fitkit_core.linalg.collector import without_collection
from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import MAX_COLUMNS, quoted
from fitkit_plugins.formats.readers.text.flawed import read_flawed
from fitkit_plugins.formats.readers.text.grid import table_of, word_markers
from fitkit_plugins.formats.readers.text.layout import SAMPLE_ROWS, Row, sample
from fitkit_plugins.formats.readers.text.regular import read_regular
from fitkit_plugins.formats.readers.text.sections import sections
from fitkit_plugins.formats.readers.text.splitting import find_separator, split_rows

MAX_LINE = 1_000_000

# These hold rows of numbers that are not points, such as faces, normals and knots.
_NOT_TABLES = (".iges", ".igs", ".obj", ".off", ".step", ".stl", ".stp", ".svg")
_OTHER_FORMATS = {
    r"##XYDATA=\s*\(X\+\+": "a JCAMP-DX spectrum with several values of y to a line",
    r"\A\s*<(?:!DOCTYPE html|html)": "a web page",
    r"\A\s*<\?xml": "XML",
}
_BRACKETED = re.compile(r"\s*[(\[{]+\s*([-+.\d][-+.\deE]*(?:[,;\s]+[-+.\w]+)+)\s*[)\]}]+[,;]?\s*")
_ONE_NAME = re.compile(r"\s*[^\W\d]\w*(?: (?:in \S+|\(.*\)|\[.*\]))?\s*")
_FRACTION = re.compile(r"\s*(?:-?\d+,\d+\s*)?")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Empirical: text has a stray control character at most, and compressed data one in ten.
_BINARY_SHARE = 0.03
# Empirical: a shorter rise, as in 0,5 1,25 2,5 3,75, may well be that of fractions.
_SHORTEST_RISE = 4


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV, xyz, Selig airfoils and any other table in text."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        if source.extension in _NOT_TABLES:
            return 0
        return len(_CONTROL.findall(source.head)) <= _BINARY_SHARE * len(source.head)

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        for sign, name in _OTHER_FORMATS.items():
            if source.options.reader is None and re.search(sign, source.head, re.IGNORECASE):
                raise InputError(
                    f"{source.name} is {name}, which fitkit does not read. Save it as CSV."
                )
        table = _with_comma_doubt(_read(source), source)
        return _named_xyz(table) if source.extension == ".xyz" else table


def _named_xyz(table: Table) -> Table:
    """An xyz file has no header, and may follow its coordinates with normals or colours."""
    numeric = [n for n, c in enumerate(table.columns) if c.values is not None and not c.is_time]
    if len(numeric) > 3 and table.columns[numeric[0]].counts_rows:
        numeric = numeric[1:]
    if len(numeric) < 3 or table.doubt or any(column.name for column in table.columns):
        return table
    names = dict(zip(numeric, "xyz", strict=False))
    columns = (replace(column, name=names.get(n, "")) for n, column in enumerate(table.columns))
    return replace(table, columns=tuple(columns))


def text_rows(source: Source) -> tuple[list[Row], str | None]:
    """The rows of a text file, and their separator."""
    lines = _lines(source)
    separator = find_separator(lines, source.options)
    return split_rows(lines, separator), separator


def _read(source: Source) -> Table:
    options = source.options
    head = [line.rstrip("\n") for line in islice(source.text(), SAMPLE_ROWS)]
    is_plain = not (options.transpose or options.strip_units or word_markers(options))
    is_quick = len(head) == SAMPLE_ROWS and is_plain and options.group_by is None
    if not options.transpose:
        _check_lengths(head, source.name)
    if is_quick and (table := read_regular(source, head)):
        return table
    lines = _lines(source)
    if not options.transpose:
        _check_lengths(lines, source.name)
    separator = find_separator(lines, options)
    # Rows form no cycles, and searching millions of them for some would double the time.
    with without_collection():
        if is_quick and (table := read_flawed(source, lines, separator)):
            return table
        tables = sections(split_rows(lines, separator), separator is None)
        index = source.pick("tables", [name for name, _ in tables])
        return table_of(source, tables[index][1], separator, "line")


def _lines(source: Source) -> list[str]:
    """The lines, without their brackets if most are points as Python or NumPy prints them."""
    # Files that were joined each bring their byte order mark.
    lines = source.text().read().replace("\n\ufeff", "\n").split("\n")
    some = [line for line in sample(lines) if line.strip()]
    if 2 * sum(bool(_BRACKETED.fullmatch(line)) for line in some) <= len(some):
        return lines
    return [match[1] if (match := _BRACKETED.fullmatch(line)) else line for line in lines]


def _with_comma_doubt(table: Table, source: Source) -> Table:
    """One name over rows such as 0,5 may head one column of fractions, or be the title of two."""
    options, columns = source.options, table.columns
    if options.separator or options.decimal or table.lines is None or len(columns) != 2:
        return table
    if any(column.name or column.values is None or column.is_time for column in columns):
        return table
    lines = list(islice(source.text(), max(table.line(0) - 2, 0), table.line(0) + SAMPLE_ROWS))
    if not _ONE_NAME.fullmatch(lines[0]) or not all(map(_FRACTION.fullmatch, lines[1:])):
        return table
    fractions = [line.partition(",")[2].strip() for line in lines[1:] if line.strip()]
    if not any(len(each) > 1 and each[0] == "0" for each in fractions):
        # Whoever pads a fraction with zeros gives them all one length.
        padded = [each for each in fractions if len(each) > 1 and each[-1] == "0"]
        if padded and len(set(map(len, fractions))) > 1:
            return table
        # The whole parts of measurements seldom rise from each row to the next, as an x does.
        steps = np.diff(np.asarray(columns[0].values))
        if ((steps > 0).all() or (steps < 0).all()) and np.abs(steps).sum() >= _SHORTEST_RISE:
            text = f'Took {quoted(lines[1].strip())} for two numbers. Pass decimal="," if it is one'
            return table.noting(warning(f'{text}, or separator="," to confirm it.'))
    doubt = (
        f'The header has 1 name over 2 fields. Pass decimal="," if {quoted(lines[1].strip())} is '
        'one number, or separator="," if it is two.'
    )
    return replace(table, doubt=doubt)


def _check_lengths(lines: Sequence[str], name: str) -> None:
    longest = max(lines, key=len, default="")
    if len(longest) > MAX_LINE or len(re.findall(r"[^,;|\s]+", longest)) > MAX_COLUMNS:
        raise InputError(
            f"Line {lines.index(longest) + 1} of {name} is past the limit of {MAX_COLUMNS:,} "
            f"columns and {MAX_LINE:,} characters. Give one point a row, or pass transpose=True."
        )
