"""What the caller asks of one term."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from fitkit_core.errors import InputError, unknown_name

Name = str | int

MAX_COLUMNS = 3
# The options of `fit_function` that belong to a term, and not to the whole fit.
OPTIONS = (
    *("basis", "size", "degree", "knots", "closed", "period", "x_scale"),
    *("smooth", "df", "constraints"),
)


class Term:
    """One term of an additive model: a smooth of one to three columns, or the levels of one.

    A smooth is a penalised spline whose smoothness is chosen by REML, and whose mean over the data
    is 0. Of several columns it is a tensor product, with a smoothness along each.

    Parameters
    ----------
    columns : str or int, or a sequence of up to three
        The names of the columns, or their numbers in an array.
    by : str or int, optional
        A column of levels, each of which gets a smooth of its own; or a column of numbers that
        multiplies the term, which is then a varying coefficient and is not centred.
    name : str, optional
        The term's name in the result. By default it is made of those of the columns.
    levels : bool, default False
        Whether a column of numbers stands for levels. Text, categories and truth values always do.
    **options
        `basis`, `size`, `degree`, `knots`, `closed`, `period`, `x_scale`, `smooth`, `df` and
        `constraints`, as for `fit_function`. `size=2` is a straight line, a `period` makes the term
        periodic in its first column, and `smooth=0` leaves it without a penalty. `df` does not
        count the mean, so that a line has 1. Levels take only `smooth` or `df`, which shrink them
        towards their mean as random effects.

    Examples
    --------
    >>> from fitkit_core import Term
    >>> Term("month", period=12)
    Term('month', period=12)
    >>> Term(["east", "north"], by="season")
    Term(('east', 'north'), by='season')
    """

    def __init__(
        self,
        columns: Name | Sequence[Name],
        by: Name | None = None,
        *,
        name: str | None = None,
        levels: bool = False,
        **options: Any,
    ) -> None:
        listed = list(columns) if isinstance(columns, list | tuple | range) else [columns]
        self.columns = tuple(map(_name, listed))
        self.by = None if by is None else _name(by)
        self.name, self.levels = None if name is None else str(name), bool(levels)
        self.options = {key: value for key, value in options.items() if value is not None}
        if not 1 <= len(self.columns) <= MAX_COLUMNS:
            raise InputError(
                f"A term has {len(self.columns)} columns, and takes one to {MAX_COLUMNS}. Give the "
                "others terms of their own."
            )
        if len({*self.columns, self.by}) <= len(self.columns):
            raise InputError(f"{self} names a column twice. Name each once.")
        for key in options:
            if key not in OPTIONS:
                raise unknown_name("option of a term", key, (*OPTIONS, "by", "name", "levels"))

    def __repr__(self) -> str:
        given = {"by": self.by, "name": self.name, "levels": self.levels or None, **self.options}
        words = [f"{key}={value!r}" for key, value in given.items() if value is not None]
        columns = self.columns[0] if len(self.columns) == 1 else self.columns
        return f"Term({', '.join([repr(columns), *words])})"


def as_terms(terms: Any) -> list[Term]:
    """The terms of a list, in which a bare name or a tuple of names is the default term."""
    is_one = isinstance(terms, Term | str | Integral)
    return [
        each if isinstance(each, Term) else Term(each) for each in ([terms] if is_one else terms)
    ]


def _name(column: object) -> str:
    if not isinstance(column, str | Integral):
        raise InputError(
            f"A term was given a {type(column).__name__} for a column. Give the column's name, or "
            "its number in an array."
        )
    return str(column)
