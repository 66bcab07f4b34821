"""The region of the plane that some points cover."""

from typing import Any

import numpy as np

from fitkit_core.linalg.arrays import FloatArray


def enclosed(edges: FloatArray) -> Any:
    """The shapely region inside (k, 2, 2) segments that form loops, by the even-odd rule."""
    import shapely

    faces = shapely.get_parts(shapely.polygonize([shapely.node(shapely.multilinestrings(edges))]))
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)

    def is_inside(x: float, y: float) -> bool:
        is_ahead = ((x1 - x0) * (y - y0) > (y1 - y0) * (x - x0)) == (y1 > y0)
        return bool(np.count_nonzero(is_ahead & ((y0 > y) != (y1 > y))) % 2)

    places = shapely.get_coordinates(shapely.point_on_surface(faces))
    return shapely.union_all(faces[[is_inside(*place) for place in places]])
