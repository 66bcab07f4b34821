"""Released names of `fitkit_core.toolkit.plots`."""

from fitkit_core.plotting import plot, render
