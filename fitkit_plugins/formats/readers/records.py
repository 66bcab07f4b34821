"""Tables in JSON and JSON Lines: lists of points, lists of records, or named columns."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import MAX_COLUMNS, MAX_NESTING, quoted
from fitkit_core.reading.table import listed
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT
from fitkit_plugins.formats.readers.text import grid
from fitkit_plugins.formats.readers.text.cells import as_cell
from fitkit_plugins.formats.readers.text.layout import Row

_OBJECT = re.compile(r'\s*(?:\[\s*)?\{\s*["}]')
_KEY_SEPARATOR = "\0"  # Separates the keys of a path, which may themselves contain dots.
_LINE_END = re.compile(r"[ \t]*(?:\n\s*|\Z)")
_EXTENSIONS = (".json", ".jsonl", ".ndjson")
# Records with keys of their own would otherwise make a table of quadratic size.
_MOST_EMPTY = 1_000_000

_Found = list[Any] | dict[str, list[Any]]
"""Rows without names, or the cells of each named column."""


@dataclass(frozen=True)
class Records:
    """JSON and JSON Lines that hold points, records or columns."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        is_list = source.head.lstrip().startswith("[")
        is_named = source.extension in _EXTENSIONS and re.search(r"(?m)^\s*[\[{]", source.head)
        if _OBJECT.match(source.head) or is_named:
            return ABOVE_TEXT
        try:  # Text may begin with a bracket too.
            return ABOVE_TEXT * (is_list and bool(source.once(_tables)))
        except InputError:
            return 0

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        tables = source.once(_tables)
        _, found, others = tables[source.pick("tables", [name for name, _, _ in tables])]
        if others:
            source.notes.append(f"Left out the keys {listed([quoted(key) for key in others], 6)}.")
        if isinstance(found, dict):
            return _named_table(found, source)
        lists = (row if isinstance(row, list) else [row] for row in found)
        cells = (["null" if each is None else as_cell(each) for each in row] for row in lists)
        rows = [Row(n, " ".join(each), each or [""]) for n, each in enumerate(cells, 1)]
        return grid.table_of(source, rows, ",", "row")


def parse_json(source: Source) -> Any:
    """The document; for JSON Lines, a list of its documents."""
    text, decoder = source.text().read().strip(" \t\n\x1a"), json.JSONDecoder()
    documents, at = [], 0
    try:
        while at < len(text):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            if not (gap := _LINE_END.match(text, at)):
                raise json.JSONDecodeError("", text, at)
            at = gap.end()
    except RecursionError:
        raise source.too_deep() from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise source.damaged(f"it is not valid JSON at {place}") from None
    return documents[0] if len(documents) == 1 else documents


def _tables(source: Source) -> list[tuple[str, _Found, list[str]]]:
    """The name of each table, the table, and the keys beside it that are no part of any."""
    document = parse_json(source)
    if isinstance(document, dict) and "format_version" in document:
        raise InputError(
            f"{source.name} is a saved model, not points. Use `fitkit eval` or `load` for it."
        )
    return list(_search(document, "", source, 0))


def _search(
    node: Any, name: str, source: Source, depth: int
) -> Iterator[tuple[str, _Found, list[str]]]:
    if depth > MAX_NESTING:
        raise source.too_deep()
    children: dict[str, Any] = {}
    if isinstance(node, dict):
        if columns := _columns_in(node):
            is_split = columns.keys().isdisjoint(node)
            yield name, columns, [] if is_split else [key for key in node if key not in columns]
            return
        children = node
    elif isinstance(node, list) and node:
        if any(map(_holds_a_table, node)):
            children = {str(n): each for n, each in enumerate(node, 1)}
        elif any(isinstance(each, dict) for each in node):
            yield name, _by_key([dict(_fields(each, "")) for each in node], source), []
        elif any(isinstance(each, list) for each in node) or not depth:
            yield name, node, []
    found = {
        key: list(_search(child, f"{name}.{key}".lstrip("."), source, depth + 1))
        for key, child in children.items()
    }
    others = [key for key, tables in found.items() if not tables]
    for tables in found.values():
        yield from ((title, table, [*others, *more]) for title, table, more in tables)


def _holds_a_table(node: Any) -> bool:
    """Whether an entry of a list is more than a point or a record."""
    if isinstance(node, dict):
        return any(map(_holds_a_table, node.values()))
    return (
        isinstance(node, list) and len(node) > 1 and all(isinstance(e, list | dict) for e in node)
    )


def _columns_in(node: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The columns of an object, in the forms that NumPy's lists and pandas give."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        columns = zip(*node["data"], strict=True)
        return {str(n): list(cells) for n, cells in zip(node["columns"], columns, strict=True)}
    if any(map(_holds_a_table, node.values())):
        return {}
    inner = list(node.values())
    if len(inner) > 1 and all(isinstance(each, dict) and each for each in inner):
        rows = list(dict.fromkeys(key for each in inner for key in each))
        if all(key.isdigit() for key in rows):
            return {name: [each.get(row) for row in rows] for name, each in node.items()}
        if all(key.isdigit() for key in node):
            return {name: [each.get(name) for each in inner] for name in rows}
    lists = {key: each for key, each in node.items() if isinstance(each, list) and len(each) > 1}
    return lists if len(lists) > 1 else {}


def _fields(record: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The plain values of a record, each with its path."""
    if isinstance(record, dict):
        for key, value in record.items():
            yield from _fields(value, f"{name}{_KEY_SEPARATOR}{key}" if name else key)
    elif isinstance(record, list):
        for number, value in enumerate(islice(record, MAX_COLUMNS + 1), 1):
            yield from _fields(value, f"{name}{number}")
    elif name:
        yield name, record


def _by_key(records: Sequence[Mapping[str, Any]], source: Source) -> dict[str, list[Any]]:
    """A column for each path, named by its last key where no other ends the same."""
    paths = list(dict.fromkeys(path for record in records for path in record))
    if len(paths) * len(records) > _MOST_EMPTY + 10 * sum(map(len, records)):
        raise InputError(f"The records of {source.name} share few keys. Give each the same ones.")
    ends = {path: path.rpartition(_KEY_SEPARATOR)[2] for path in paths}
    counts = Counter(ends.values())
    names = (
        end if counts[end] == 1 else path.replace(_KEY_SEPARATOR, ".") for path, end in ends.items()
    )
    return {name: [r.get(path) for r in records] for name, path in zip(names, paths, strict=True)}


def _named_table(columns: Mapping[str, list[Any]], source: Source) -> Table:
    if len({len(each) for each in columns.values()}) > 1:
        lengths = listed([f"{quoted(name)} {len(each):,}" for name, each in columns.items()], 6)
        raise InputError(
            f"The lists in {source.name} differ in length ({lengths}). Correct the file."
        )
    markers = grid.word_markers(source.options)
    cells = [grid.unmarked([as_cell(v) for v in each], markers) for each in columns.values()]
    read, notation = grid.columns_of(list(columns), cells, source.options)
    return grid.table_of_fields(read, "record", notation.notes(source.options))
