"""Released names of `fitkit_core.toolkit.bands`."""

from fitkit_core.linalg.design import pairs, unpack_blocks
from fitkit_core.linalg.frames import apply_frames, framed_blocks, squared_frames
from fitkit_core.linalg.pieces import DesignPieces as Pieces
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.streaming import Stretch, Terms, gather, stream
