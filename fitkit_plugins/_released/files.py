"""Released names of `fitkit_core.toolkit.files`."""

from fitkit_core.inputs.coercion import as_times
from fitkit_core.inputs.times import from_objects
from fitkit_core.inputs.units import stated_length, unit_named
from fitkit_core.labels import epoch, printable, source_name
from fitkit_core.reading import MAX_COLUMNS, MAX_NESTING, plain_name, quoted
from fitkit_core.reading.projection import table_of_positions
from fitkit_core.reading.table import listed
from fitkit_core.result import fitted_rows
from fitkit_core.writing import MILLIMETRES
