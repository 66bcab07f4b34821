"""A model as NURBS patches, Bezier pieces or sampled points."""

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_dimension, shape_points
from fitkit_core.geometry.shape import patches

__all__ = [
    "Nurbs",
    "bezier",
    "even_parameters",
    "homogeneous",
    "is_graph",
    "patches",
    "shape_dimension",
    "shape_points",
]
