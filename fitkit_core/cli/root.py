"""The list of commands, and the flags that stand before any."""

import inspect
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import fitkit_core
from fitkit_core.cli.command import command

# Each command is the function that has the name of its module, beside the module's MAIN_FLAGS.
_MODULES = {
    "fit": "fit",
    "eval": "evaluate",
    "quantiles": "quantiles",
    "element": "element",
    "compare": "compare",
    "sweep": "sweep",
    "batch": "batch",
    "redraw": "redraw",
    "bench": "bench",
    "plugins": "plugins",
    "compile": "compile",
}


class _Command(TyperCommand):
    """A command whose --help is listed last, so that its main flags come first."""

    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        if option is not None:
            option.rich_help_panel, option.metavar = "Help", ""
        return option


def _load(name: str) -> Any:
    """Import a command, and move its main flags into a panel at the top of its help."""
    module = import_module(f"{__package__}.{_MODULES[name]}")
    single = typer.Typer(add_completion=False)
    function = command(getattr(module, _MODULES[name]))
    single.command(name, cls=_Command, help=_unwrapped(function.__doc__ or ""))(function)
    loaded: Any = typer.main.get_command(single)
    parameters = {parameter.name: parameter for parameter in loaded.params}
    main = [parameters.pop(flag) for flag in module.MAIN_FLAGS]
    for flag in main:
        flag.rich_help_panel = "Main options"
    loaded.params = [*main, *parameters.values()]
    return loaded


def _unwrapped(docstring: str) -> str:
    """Join the lines of each paragraph, except those that a backspace marks as preformatted."""
    paragraphs = inspect.cleandoc(docstring).split("\n\n")
    return "\n\n".join(each if "\b" in each else each.replace("\n", " ") for each in paragraphs)


class _Commands(TyperGroup):
    """Imports a command when it is asked for, so that none pays for the others' start-up."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _MODULES:
            # With all of them known, the nearest can be suggested.
            self.commands.update({name: self.get_command(ctx, name) for name in _MODULES})
            return None
        return _load(cmd_name)


app = typer.Typer(
    name="fitkit",
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fitkit {fitkit_core.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Fit curves, functions and surfaces under the norm that suits the errors.

    \b
    Examples:
      fitkit fit levels.csv --function --norm l1 -o model.json
      fitkit eval model.json --samples 200

    For the flags of a command, run `fitkit COMMAND --help`.
    """
