"""Figures of a fit. Importing this module loads matplotlib."""

from fitkit_core.plotting import plot, render

__all__ = ["plot", "render"]
