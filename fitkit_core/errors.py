"""The errors and the warning that fitkit raises."""

import difflib
from collections.abc import Iterable


class FitError(Exception):
    """There is no usable result."""


class InputError(FitError, ValueError):
    """The data or the options cannot be fitted as given."""


class FitWarning(UserWarning):
    """There is a result, but it is `inaccurate` or it hit a `limit`."""


def unknown_name(what: str, name: str, allowed: Iterable[str]) -> InputError:
    """An error that lists the allowed names and suggests the nearest."""
    choices = sorted(allowed)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There are none."
    return InputError(f"Unknown {what} {name[:60]!r}.{hint} {listing}")
