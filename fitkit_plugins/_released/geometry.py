"""Released names of `fitkit_core.toolkit.geometry`."""

from fitkit_core.geometry.nurbs import homogeneous
from fitkit_core.geometry.sampling import shape_dimension
from fitkit_core.model import Model
from fitkit_core.reading.geodesy import ReferenceSystem, TangentPlane, role_of
from fitkit_core.splines.bezier import bezier_nodes, piece_degree
