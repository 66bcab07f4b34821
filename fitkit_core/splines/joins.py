"""The equations by which a basis ties its own coefficients."""

from scipy import sparse

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.parts.protocols import Joined, has
from fitkit_core.splines.space import Space


def joins(space: Space, dimension: int) -> LinearConstraints | None:
    """The basis's own equations, along every row and column of a surface's grid."""
    basis = space.basis
    if not has(basis, Joined):
        return None
    if len(space.axes) == 1:
        return basis.joins(space.axes[0], dimension)
    parts, (rows, columns) = [], space.shape
    for axis, before, after in zip(space.axes, (1, rows), (columns, 1), strict=True):
        if (along := basis.joins(axis, 1)) is not None:
            matrix = sparse.kron(along.matrix, sparse.eye_array(after * dimension))
            matrix = sparse.kron(sparse.eye_array(before), matrix)
            parts.append(LinearConstraints.between(matrix, 0, 0, along.names[0]))
    return LinearConstraints.stack(parts)
