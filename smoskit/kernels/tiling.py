"""The choice of a schedule, and of the size of its tiles."""

import math
from functools import lru_cache
from typing import NamedTuple

from smoskit.kernels.schedule import Schedule, Triple, pass_by_pass, wavefront
from smoskit.scheme.vocabulary import LANES, whole_blocks

CACHE = 2**20
"""Bytes of a core's own cache, on the processors of today's servers."""
DEPTH = {1: 16, 2: 8, 3: 2}
"""Passes that a job carries through the cache, by the number of axes. More would not fit in it."""
ROWS = {1: 1, 2: 4, 3: 1}
STRIP = 16
"""In 3-D, rows are visited in strips this wide, so that a stencil's neighbours are still in the cache."""
LEAST_TASK = 2048
"""Cells. Sharing out fewer costs more than it saves."""


class Tiling(NamedTuple):
    cells: Triple
    """With three axes, and rows of whole blocks; like the `reach`."""
    reach: Triple
    periodic: tuple[bool, ...]
    cell_bytes: float
    threads: int

    @property
    def size(self) -> int:
        return math.prod(self.cells)


@lru_cache(maxsize=16)
def schedule_of(tiling: Tiling, passes: int) -> Schedule:
    cells, reach, periodic, cell_bytes, threads = tiling
    ndim = len(periodic)
    fits = tiling.size * cell_bytes < CACHE * threads
    if any(periodic) or fits or passes < 2 * threads:
        return pass_by_pass(cells, _share(tiling), passes)
    depth = DEPTH[ndim]
    jobs = min(threads * math.ceil(passes / (depth * threads)), passes)
    if ndim == 3:
        tile = (ROWS[3], STRIP, cells[2] + passes * reach[2])
        return wavefront(cells, tile, (*reach[:2], 0), passes, jobs)
    rows = (depth + 1) * reach[1] + ROWS[ndim]
    length = max(int(CACHE / (rows * cell_bytes)) // LANES * LANES, 4 * LANES)
    return wavefront(cells, (1, ROWS[ndim], length), reach, passes, jobs)


def _share(tiling: Tiling) -> Triple:
    """A tile for each thread. The ghosts of a periodic row share its last block, so such rows stay whole."""
    (planes, rows, length), ndim = tiling.cells, len(tiling.periodic)
    parts = max(1, min(tiling.threads, tiling.size // LEAST_TASK))
    if ndim == 1:
        return 1, 1, length if tiling.periodic[-1] else whole_blocks(math.ceil(length / parts))
    return (1, math.ceil(rows / parts), length) if ndim == 2 else (math.ceil(planes / parts), STRIP, length)
