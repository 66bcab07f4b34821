"""Writes files so that a failure leaves the old one intact."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fitkit_core.errors import InputError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike) -> Path:
    """The file that `path` leads to. Raises InputError if no file can be put there."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_symlink():
            raise InputError(f"{path} is a link that leads to itself. Choose another name.")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file. Choose another name.")
        if not target.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {Path(path).parent}. Make it first."
            )
    except OSError as error:
        raise _unwritable(path, error) from None
    return target


def identity(path: PathLike) -> object:
    """A value that is equal for all the names and links of one file, which need not exist."""
    try:
        status = Path(path).stat()
        if status.st_ino:  # On some Windows drives it is 0 for every file.
            return status.st_dev, status.st_ino
    except (OSError, ValueError):
        pass
    return os.path.normcase(os.path.realpath(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    target = check_target(path)
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Check the name, and that the folder can be written to."
    )
