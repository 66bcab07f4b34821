"""Released names of `fitkit_core.toolkit.arrays`."""

from fitkit_core.linalg.arrays import TINY, inner, largest, read_only, sum_of_squares
from fitkit_core.linalg.arrays import median_high as middle
from fitkit_core.linalg.ordering import some_rows, spread_rows
from fitkit_core.linalg.threads import by_rows
