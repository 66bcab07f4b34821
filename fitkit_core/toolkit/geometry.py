"""A model as NURBS patches, Bezier pieces or sampled points, and places on the Earth."""

from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.geodesy import ReferenceSystem, TangentPlane, role_of
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.geometry.sampling import even_parameters, is_graph, shape_dimension, shape_points
from fitkit_core.geometry.shape import patches
from fitkit_core.model import Model
from fitkit_core.splines.bezier import bezier_nodes, piece_degree

__all__ = [
    "Model",
    "Nurbs",
    "ReferenceSystem",
    "TangentPlane",
    "bezier",
    "bezier_nodes",
    "even_parameters",
    "homogeneous",
    "is_graph",
    "patches",
    "piece_degree",
    "role_of",
    "shape_dimension",
    "shape_points",
]
