"""A command as the user's shell must be given it."""

import os
import shlex
import sys
from collections.abc import Sequence


def as_argument(path: str) -> str:
    """The path in a form that cannot be taken for a flag."""
    return f"./{path}" if path.startswith("-") and path != "-" else path


def joined(words: Sequence[str], platform: str = sys.platform) -> str:
    """The words quoted for cmd.exe on Windows, and for a POSIX shell elsewhere."""
    if platform == "win32":
        import mslex

        return " ".join(map(mslex.quote, words))
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """A word with bytes that cannot be shown, as in a name that is not UTF-8, gets escapes."""
    if word.isprintable():
        return shlex.quote(word)
    escapes = (
        letter
        if letter.isprintable() and letter not in "'\\"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(letter))
        for letter in word
    )
    return f"$'{''.join(escapes)}'"
