"""The layout of a binary STL file: 80 bytes of text, the number of facets, and the facets."""

import numpy as np

FACETS_START = 84
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
