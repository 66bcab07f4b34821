"""Reads every item of a file that holds several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fitkit_core.errors import InputError
from fitkit_core.files import PathLike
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


class _Watched(Source):
    """Remembers the choice that the reader offered."""

    offered: Sequence[str] = ()
    picked: int | None = None

    def pick(self, noun: str, names: Sequence[str]) -> int:
        if len(names) < 2:
            return super().pick(noun, names)
        self.offered = names
        self.picked = super().pick(noun, names)
        return self.picked


def read_items(path: PathLike, options: ReadOptions, split_grids: bool = False) -> Iterator[Item]:
    """All the items of a file, or the one that `options` names. A fault costs only its item.

    With `split_grids`, each row of a grid is an item too, if the reader can give it so.
    """
    try:
        source = _Watched.open(path, options)
    except InputError as error:
        yield Item(error)
        return
    assert isinstance(source, _Watched)
    table = _read(source, options.item)
    can_split = isinstance(table, Table) and any("Set item=" in note for note in table.notes)
    if split_grids and can_split and options.item is None:
        table = _read(source, 1)
    if options.item is None and (names := source.offered):
        for number, name in enumerate(names, 1):
            yield Item(_read(source, number), number, name, len(names))
    elif source.picked is None:
        yield Item(table)
    else:
        yield Item(table, source.picked + 1, source.offered[source.picked])


def _read(source: Source, item: int | str | None) -> Table | InputError:
    source.options, source.has_picked = replace(source.options, item=item), False
    # Working out the encoding again would be slow, so its note has to stay.
    source.notes = [note for note in source.notes if "encoding=" in note]
    try:
        return read_source(source)
    except InputError as error:
        return error
