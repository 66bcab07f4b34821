"""A file's bytes, and how the caller wants them read."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Any, Literal, Protocol, TypedDict, TypeVar, cast

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.inputs.paths import PathLike
from fitkit_core.reading.encodings import certain_encoding, likely_code_page
from fitkit_core.reading.table import folded, quoted

MAX_BYTES = 2**31
MAX_NESTING = 100
STANDARD_INPUT = "-"

_CHUNK_BYTES = 2**24
_HEAD_BYTES = 4096

_Parsed = TypeVar("_Parsed")


class ReadKeywords(TypedDict, total=False):
    """The fields of `ReadOptions`, as the keywords of `read_points`."""

    item: int | str | None
    reader: str | None
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ","] | None
    date_format: str | None
    group_by: int | str | None
    na: str | float | Sequence[str | float] | None
    transpose: bool
    project: bool
    strip_units: bool
    tol: float | None


@dataclass(frozen=True)
class ReadOptions:
    """The caller's options for reading a file, as `Source.options` holds them.

    None leaves a choice to the reader.

    Attributes
    ----------
    item, reader, encoding, separator, decimal, date_format : str or None
        The options of `read_points` that say which item to read, and how it is written.
    group_by, na, transpose, project, strip_units : object
        The options of `read_points` that say what to make of the table.
    tol : float or None
        The tolerance of the fit to come, of which a reader may take a little to flatten curves.

    Examples
    --------
    >>> from fitkit_core.toolkit.files import ReadOptions
    >>> ReadOptions(na=[-999, "n/a"]).markers
    ['-999', 'n/a']
    """

    item: int | str | None = None
    reader: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    group_by: int | str | None = None
    na: str | float | Sequence[str | float] | None = None
    transpose: bool = False
    project: bool = False
    strip_units: bool = False
    tol: float | None = None

    @property
    def markers(self) -> list[str]:
        """The values of `na`, as text."""
        if self.na is None:
            return []
        is_single = isinstance(self.na, str) or not isinstance(self.na, Iterable)
        return [str(each).strip() for each in cast(Any, [self.na] if is_single else self.na)]

    def __post_init__(self) -> None:
        for name in ("transpose", "project", "strip_units"):
            if (value := getattr(self, name)) not in (True, False, None):
                raise InputError(f"{name}={value!r} is not allowed. Give True or False.")
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 <= self.tol < inf):
            raise InputError(f"tol={self.tol!r} is not allowed. Give a number above 0.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal={self.decimal!r} is not allowed. Give "." or ",".')
        if self.separator not in (None, "tab", r"\t", "space") and len(str(self.separator)) != 1:
            raise InputError(
                f"separator={self.separator!r} is not allowed. "
                'Give one character, "tab" or "space".'
            )
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"encoding={self.encoding!r} is unknown. Give one such as utf-8, utf-16 or cp1252."
            ) from None


class Source:
    """One file, as a `Reader` sees it.

    Parameters
    ----------
    name : str
        The name of the file, for messages.
    data : bytes
        Its contents, unpacked if it was gzipped.
    options : ReadOptions, optional
        The caller's options.
    path : Path, optional
        Where the same bytes lie on disk. It is None for a pipe or a packed file.

    Attributes
    ----------
    notes : list of str
        Sentences for the user, to which a reader may add.
    offered : sequence of str
        The names of the file's items, once the reader has called `pick`.
    picked : int or None
        The index that `pick` returned.
    is_transposed : bool
        A reader that obeys `options.transpose` sets this.

    Examples
    --------
    >>> from fitkit_core.plugin import Source
    >>> source = Source("Track.GPX.gz", b"<gpx/>")
    >>> source.extension, source.head
    ('.gpx', '<gpx/>')
    """

    def __init__(
        self, name: str, data: bytes, options: ReadOptions | None = None, path: Path | None = None
    ) -> None:
        self.name, self.data, self.options, self.path = name, data, options or ReadOptions(), path
        self.notes: list[str] = []
        self.offered: Sequence[str] = ()
        self.picked: int | None = None
        self.is_transposed = False
        self._parsed: dict[object, Any] = {}
        self._lasting_notes: list[str] = []

    @classmethod
    def open(cls, path: PathLike, options: ReadOptions) -> "Source":
        """Read a file into memory, and unpack it if it is gzipped.

        Parameters
        ----------
        path : str or path
            The file, or "-" for standard input.
        options : ReadOptions
            The caller's options.

        Returns
        -------
        Source
            The source.

        Raises
        ------
        InputError
            The file is missing, empty, damaged or too large.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path is of type {type(path).__name__}. Give the name of a file.")
        name = "standard input" if path == STANDARD_INPUT else Path(path).name or str(path)
        if path == STANDARD_INPUT and sys.stdin is None:
            raise InputError("Standard input is closed. Give the name of a file.")
        try:
            data = _bounded(sys.stdin.buffer, name) if path == STANDARD_INPUT else _load(Path(path))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
        on_disk = Path(path).absolute() if path != STANDARD_INPUT and Path(path).is_file() else None
        if data.startswith(b"\x1f\x8b"):
            on_disk = None
            try:
                data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
            except (OSError, EOFError, zlib.error):
                raise InputError(f"{name} is damaged or cut short. Get a whole copy.") from None
        if not data or data.isspace():
            raise InputError(f"{name} is empty. Give a file with one point a row.")
        return cls(name, data, options, on_disk)

    @property
    def extension(self) -> str:
        """The extension in lower case, with its dot and without a final ".gz"."""
        return PurePath(self.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def head(self) -> str:
        """The first few thousand characters, which is enough to recognise a format."""
        start = self.data[:_HEAD_BYTES]
        encoding = self.options.encoding or certain_encoding(start) or "latin-1"
        return start.decode(encoding, errors="replace").lstrip("\ufeff")

    @cached_property
    def encoding(self) -> str:
        """The encoding of the file as text."""
        encoding = self.options.encoding or certain_encoding(self.data)
        if encoding is None:
            encoding = likely_code_page(self.data)
            note = (
                f"Read the text as {encoding}, since it is not UTF-8. Set encoding= if names "
                "look wrong."
            )
            self.notes.append(note)
            self._lasting_notes.append(note)
        return "utf-8-sig" if self.data.startswith(codecs.BOM_UTF8) else encoding

    def text(self) -> io.TextIOWrapper:
        """Open the file as text.

        Returns
        -------
        io.TextIOWrapper
            A new stream, in which every line ends in a line feed.
        """
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding, errors="replace")

    def once(self, parse: Callable[["Source"], _Parsed]) -> _Parsed:
        """Parse the file once, however many of its items are read.

        Parameters
        ----------
        parse : callable
            A function of the source. It is the key under which its result is kept.

        Returns
        -------
        object
            The result of `parse(source)`.
        """
        if parse not in self._parsed:
            self._parsed[parse] = parse(self)
        return cast(_Parsed, self._parsed[parse])

    def pick(self, noun: str, names: Sequence[str]) -> int:
        """Find which of the file's items the caller wants.

        Parameters
        ----------
        noun : str
            What the items are, in the plural, such as "tracks".
        names : sequence of str
            The name of each item, which may be empty.

        Returns
        -------
        int
            The index of the item.

        Raises
        ------
        InputError
            There are several items and the caller chose none, or one that is not there.
        """
        self.offered, item = names, self.options.item
        if not names:
            raise InputError(f"{self.name} holds no {noun}. Check the file.")
        index = _index_of(item, names)
        if index is None:
            shown = [f"{n} {quoted(name)}" for n, name in enumerate(names[:5], 1) if name]
            listing = f" ({', '.join(shown)}{', ...' * (len(names) > 5)})" if shown else ""
            raise InputError(
                ("" if item is None else f"item={item!r} is not there. ")
                + f"{self.name} holds {len(names)} {noun}{listing}. "
                f"Choose one with item=N, from 1 to {len(names)}"
                + (", or fit them all with `fitkit batch`." if item is None else ".")
            )
        if len(names) > 1:
            name = f", {quoted(names[index])}" if names[index] else ""
            self.notes.append(f"Read number {index + 1} of {len(names)} {noun}{name}.")
        self.picked = index
        return index

    def turn_to(self, item: int) -> None:
        """Prepare to read another item, keeping what has been decoded and parsed.

        Parameters
        ----------
        item : int
            The number of the item, from 1.
        """
        self.options, self.picked = replace(self.options, item=item), None
        self.notes = list(self._lasting_notes)

    def damaged(self, cause: str) -> InputError:
        """Make the error for a file that breaks its format.

        Parameters
        ----------
        cause : str
            What is wrong, in a few words.

        Returns
        -------
        InputError
            The error to raise.
        """
        return InputError(f"{self.name} is damaged or cut short: {cause}. Save it again.")

    def too_large(self) -> InputError:
        """Make the error for a file that would unpack to more than `MAX_BYTES`.

        Returns
        -------
        InputError
            The error to raise.
        """
        return _too_large(self.name)

    def too_deep(self) -> InputError:
        """Make the error for a file that nests deeper than `MAX_NESTING`.

        Returns
        -------
        InputError
            The error to raise.
        """
        return InputError(
            f"{self.name} nests more than {MAX_NESTING} levels deep, which is the limit. "
            "Save the points as CSV."
        )


def _index_of(item: int | str | None, names: Sequence[str]) -> int | None:
    if item is None:
        return 0 if len(names) == 1 else None
    text = folded(str(item))
    if (isinstance(item, Integral) or text.isdecimal()) and 1 <= int(item) <= len(names):
        return int(item) - 1
    return next((n for n, name in enumerate(names) if name and folded(name) == text), None)


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def _load(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise _too_large(path.name)
    with path.open("rb") as stream:
        return stream.read() if path.is_file() else _bounded(stream, path.name)


def _bounded(stream: _Readable, name: str) -> bytes:
    collected = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        collected.write(chunk)
        if collected.tell() > MAX_BYTES:
            raise _too_large(name)
    return collected.getvalue()


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for a file. "
        "Split it, or pass the points to the Python functions as an array."
    )
