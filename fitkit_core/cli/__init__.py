"""The command `fitkit`: one command a file, each thin over the Python interface."""

from typing import Annotated

import typer

from fitkit_core.cli.command import command
from fitkit_core.cli.evaluate import evaluate
from fitkit_core.cli.fit import fit
from fitkit_core.cli.plugins import plugins

__all__ = ["app", "main"]

app = typer.Typer(
    name="fitkit",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("fit")(command(fit))
app.command("eval")(command(evaluate))
app.command("plugins")(command(plugins))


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


def main() -> None:
    """Run the command line of this process, and exit."""
    app(prog_name="fitkit")
