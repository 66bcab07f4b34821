"""Reads every item of a file that holds several."""

from collections.abc import Iterator
from dataclasses import dataclass

from fitkit_core.errors import InputError
from fitkit_core.inputs.paths import PathLike
from fitkit_core.reading.readers import read_source
from fitkit_core.reading.source import ReadOptions, Source
from fitkit_core.reading.table import Table


@dataclass(frozen=True)
class Item:
    """One of the `count` items that are read from a file. A file's only table has no number."""

    table: Table | InputError
    number: int | None = None
    name: str = ""
    count: int = 1


def read_items(path: PathLike, options: ReadOptions, split_grids: bool = False) -> Iterator[Item]:
    """All the items of a file, or the one that `options` names. A fault costs only its item.

    With `split_grids`, each row of a grid is an item too, if the reader can give it so.
    """
    try:
        source = Source.open(path, options)
    except InputError as error:
        yield Item(error)
        return
    table = _read(source)
    if split_grids and isinstance(table, Table) and table.is_grid:
        source.turn_to(1)
        table = _read(source)
    names = source.offered
    if len(names) > 1 and options.item is None:
        for number, name in enumerate(names, 1):
            source.turn_to(number)
            yield Item(_read(source), number, name, len(names))
    elif len(names) > 1 and source.picked is not None:
        yield Item(table, source.picked + 1, names[source.picked])
    else:
        yield Item(table)


def _read(source: Source) -> Table | InputError:
    try:
        return read_source(source)
    except InputError as error:
        return error
