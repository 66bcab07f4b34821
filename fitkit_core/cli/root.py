"""The list of commands, and the flags that stand before any."""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fitkit_core.cli.command import command

# Each command is the function that has the name of its module.
_MODULES = {
    "fit": "fit",
    "eval": "evaluate",
    "quantiles": "quantiles",
    "compare": "compare",
    "sweep": "sweep",
    "batch": "batch",
    "bench": "bench",
    "plugins": "plugins",
}


class _Commands(TyperGroup):
    """Imports a command when it is asked for, so that none pays for the others' start-up."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _MODULES:
            # With all of them known, the nearest can be suggested.
            self.commands.update({name: self.get_command(ctx, name) for name in _MODULES})
            return None
        module = _MODULES[cmd_name]
        single = typer.Typer(add_completion=False)
        single.command(cmd_name)(command(getattr(import_module(f"{__package__}.{module}"), module)))
        return typer.main.get_command(single)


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
        from importlib.metadata import version

        print(f"fitkit {version('fitkit-curves')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Fit curves, functions and surfaces under the norm that suits the errors."""
