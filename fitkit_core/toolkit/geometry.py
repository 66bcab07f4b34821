"""A model as NURBS patches, Bezier pieces or sampled points."""

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_points
from fitkit_core.geometry.shape import patches
from fitkit_core.toolkit import _add_released

__all__ = ["Nurbs", "bezier", "even_parameters", "is_graph", "patches", "shape_points"]
_add_released(globals())
