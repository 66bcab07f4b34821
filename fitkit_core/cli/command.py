"""What all commands share: groups of flags, and the handling of errors and exit statuses."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import Field, field, fields, is_dataclass
from enum import IntEnum
from typing import Annotated, Any

import typer

from fitkit_core.cli import terminal
from fitkit_core.errors import FitError, InputError

REQUIRED = inspect.Parameter.empty


class Exit(IntEnum):
    """The exit statuses other than 0."""

    FAILED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def flag(panel: str, metavar: str | None, text: str, *names: str, default: object = None) -> Any:
    """Declare a flag, as the default of a command's parameter or of a field of a group.

    It has a panel of the help, the name of its value or None for a switch, and a description. It is
    spelt like the parameter, unless it has other `names`.
    """
    about = {"metavar": metavar or "", "help": text, "rich_help_panel": panel}
    return field(default=default if metavar else False, metadata={"names": names, "about": about})


def _parameter(name: str, kind: Any, default: Any) -> inspect.Parameter:
    """A parameter or a field as Typer takes it."""
    if isinstance(default, Field):
        if about := default.metadata.get("about"):
            names = default.metadata["names"] or [f"--{name.replace('_', '-')}"]
            kind = Annotated[kind, typer.Option(*names, show_default=False, **about)]
        default = default.default
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function ready for Typer.

    A parameter whose type is a dataclass stands for a flag for each of its fields. A command
    can define one of those flags in its own way, as a parameter of the same name; the field
    then keeps its default. Errors become one line and an exit status.
    """
    declared = inspect.signature(function, eval_str=True).parameters
    groups = {n: p.annotation for n, p in declared.items() if is_dataclass(p.annotation)}
    own = [parameter for name, parameter in declared.items() if name not in groups]
    shared = {
        name: [each for each in fields(group) if each.name not in declared]
        for name, group in groups.items()
    }

    def run(**values: Any) -> None:
        with _ending_cleanly():
            for name, group in groups.items():
                flags = {each.name: values.pop(each.name) for each in shared[name]}
                values[name] = group(**flags)  # type: ignore[operator]
            function(**values)

    parameters = [_parameter(each.name, each.annotation, each.default) for each in own]
    parameters += [_parameter(e.name, e.type, e) for group in shared.values() for e in group]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    return run


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    try:
        terminal.prepare_streams()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
            yield
        sys.stdout.flush()
    except (typer.Exit, typer.BadParameter):
        raise
    except KeyboardInterrupt:
        terminal.say("Interrupted.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        terminal.discard_output()
    except Exception as error:
        if os.environ.get("FITKIT_DEBUG"):
            raise
        terminal.say(f"Error: {terminal.in_flags(_explained(error))}")
        raise typer.Exit(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED) from None


def _explained(error: Exception) -> str:
    if isinstance(error, FitError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer points or control points."
    return (
        f"Unexpected {type(error).__name__}: {str(error).rstrip('.')}. This is a fault in fitkit "
        "or a plugin; set FITKIT_DEBUG=1 to see where."
    )
