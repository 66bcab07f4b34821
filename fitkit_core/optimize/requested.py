"""What the caller of a task has asked of the space."""

from dataclasses import dataclass, replace

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Configurable, has
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.space import Request, Space
from fitkit_core.splines.support import is_supported


@dataclass(frozen=True, eq=False)
class Requested:
    """The request along each axis, and the range of the parameter there."""

    requests: tuple[Request, ...]
    domains: tuple[tuple[float, float], ...]

    def sites(self, t: FloatArray) -> tuple[FloatArray, ...]:
        """The distinct parameters along each axis, rising. A period's two ends are one site."""
        columns = t.reshape(len(t), -1).T
        return tuple(
            Sites(column, domain if request.closed else None).t
            for column, request, domain in zip(columns, self.requests, self.domains, strict=True)
        )

    def space(self, size: int, sites: FloatArray, dimension: int) -> Space | None:
        """A curve's space of a size, if the basis has one and the sites determine it."""
        request = replace(self.requests[0], size=size)
        try:
            if has(request.basis, Configurable):
                request = request.basis.configure(request, dimension)
            space = Space(request.basis, (lay_out(request, self.domains[0], sites),))
        except InputError:
            return None
        return space if is_supported(space, sites) else None
