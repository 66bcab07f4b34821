"""FORWARDER: use `narrow`."""

from fitkit_core.linalg.design import Design
from fitkit_core.linalg.narrow import Rows, rows_of, subtract_adjoint, subtract_product
from fitkit_core.linalg.narrow import add_gram as add_to_band

__all__ = ["ShortRuns", "add_to_band", "subtract_adjoint", "subtract_product"]


class ShortRuns(Rows):
    """See `narrow.Rows`."""

    @staticmethod
    def of(design: Design, dimension: int) -> Rows:
        """See `narrow.rows_of`."""
        return rows_of(design)
