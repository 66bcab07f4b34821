"""A model as NURBS patches, Bezier pieces or sampled points, and places on the Earth."""

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.geodesy import ReferenceSystem, TangentPlane, role_of
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_dimension, shape_points
from fitkit_core.geometry.shape import patches
from fitkit_core.model import Model

__all__ = [
    "Model",
    "Nurbs",
    "ReferenceSystem",
    "TangentPlane",
    "bezier",
    "even_parameters",
    "homogeneous",
    "is_graph",
    "patches",
    "role_of",
    "shape_dimension",
    "shape_points",
]
