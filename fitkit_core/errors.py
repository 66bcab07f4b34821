"""The errors and the warning that fitkit raises."""

import difflib
from collections.abc import Iterable


class FitError(Exception):
    """The error raised when there is no usable result. `InputError` is a subclass.

    Examples
    --------
    >>> from fitkit_core import FitError, fit_function
    >>> try:
    ...     fit_function([], [])
    ... except FitError as error:
    ...     print(error)
    y is empty. Give at least two points.
    """


class InputError(FitError, ValueError):
    """The error raised when the data or the options are wrong. It is also a `ValueError`.

    Its message names the cause and a remedy.

    Examples
    --------
    >>> from fitkit_core import InputError, fit_function
    >>> try:
    ...     fit_function([0, 1], [0, 1], missing="dorp")
    ... except InputError as error:
    ...     print(error)
    Unknown value of missing: 'dorp'. Did you mean 'drop'? Choose from: drop, error.
    """


class FitWarning(UserWarning):
    """The warning that there is a result, but a doubtful one.

    It is given when the status is "inaccurate" or "limit", when a model oscillates or misses a
    pattern in the data, and when the reading of a file rests on a guess.

    Examples
    --------
    To treat such a result as a failure, turn the warning into an error:

    >>> from fitkit_core import FitWarning, fit_function
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=FitWarning):
    ...     fit_function([0, 1, 2], [0, 1, 0], size=2, tol=0.1)
    Traceback (most recent call last):
    fitkit_core.errors.FitWarning: The fit's status is limit. ...
    """


def unknown_name(what: str, name: str, allowed: Iterable[str]) -> InputError:
    """An error that lists the allowed names and suggests the nearest."""
    choices = sorted(allowed)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There are none."
    return InputError(f"Unknown {what} {name[:60]!r}.{hint} {listing}")
