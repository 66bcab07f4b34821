"""What `compare` and `sweep` share: how they show a series of fits."""

from fitkit_core.cli import terminal
from fitkit_core.cli.outputs import OutputFlags
from fitkit_core.comparing import Comparison
from fitkit_core.sweeping import Sweep


def show(series: Comparison | Sweep, plot: str | None, json: bool) -> None:
    """Print the figures, and save the picture."""
    try:
        OutputFlags(plot=plot).save(series)
    finally:  # The figures are worth having even if the file could not be written.
        if json:
            terminal.print_json(series.summary())
        else:
            header, *rows = series.table()
            terminal.print_table(rows, header)
            remarks = map(terminal.in_flags, series.remarks())
            terminal.print_lines(["", *map(terminal.plain, remarks)])
