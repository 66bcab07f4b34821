"""Released names of `fitkit_core.toolkit.running`."""

from fitkit_core.caching import cached_property
from fitkit_core.linalg import switch as _switch
from fitkit_core.linalg.switch import uses_kernels
from fitkit_core.linalg.threads import interruptibly, run_rows
from fitkit_core.parts.registry import Kind, create, installed, name_of


def prefers_kernels(rows: int, milliseconds: float) -> bool:
    """Whether to use a kernel that saves so much on few rows too. A second repays the loading."""
    jobs = int(min(milliseconds / 1000, 1) * _switch.LOADING)
    return any(_switch.prefers_kernels(rows) for _ in range(max(jobs, 1)))
