"""What stands above and below the panels of a figure: its title, its facts and its legend."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from fitkit_core.labels import source_name
from fitkit_core.plotting.style import FAINT, as_text


def titled(title: str, model: Any, link: str = " of") -> str:
    """A title, followed by where the model's data came from if that is known."""
    source = source_name(model)
    return as_text(title, 70) + f"{link} {as_text(source, 70)}" * bool(source)


def draw_heading(figure: Figure, title: str, facts: Sequence[str] = ()) -> None:
    """A title and any line of facts, above the panels."""
    height = figure.get_figheight()
    figure.text(0.012, 1 - 0.27 / height, title, fontsize=12.5, fontweight="bold")
    figure.text(0.012, 1 - 0.49 / height, "  ·  ".join(facts), color=FAINT)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0.005, 0, 0.985, 1 - (0.63 if facts else 0.38) / height))


def draw_legend(figure: Figure) -> None:
    """One legend below the panels, for all their labelled lines."""
    lines = [line for axes in figure.axes for line in axes.get_lines()]
    named = {str(line.get_label()): line for line in lines}
    named = {label: line for label, line in named.items() if not label.startswith("_")}
    if named:
        legend = figure.legend(named.values(), named, loc="outside lower center", ncols=len(named))
        for handle in legend.get_lines():
            handle.set(
                markersize=4.5, alpha=handle.get_alpha() if handle.get_linewidth() > 5 else 1
            )
