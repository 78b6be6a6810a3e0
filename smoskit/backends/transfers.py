"""Treats sources, receivers and periodic ghosts as one kind of operation: short sparse sums, tied to
cells."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoskit.operators.layout import Layout
from smoskit.operators.vocabulary import LANES
from smoskit.stepping.acquisition import Injection, Sampling
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Host


class Sums(NamedTuple):
    """Stands for `target[places] = matrix @ source`.

    Each sum can be done as soon as a pass has left its cell.
    """

    matrix: sparse.csr_array | sparse.bsr_array
    places: Host
    cells: Host
    """These are flat indices in one stored component, in rising order."""

    @property
    def width(self) -> int:
        """Returns the neighbouring numbers that each sum gives, from its place on."""
        return int(self.matrix.shape[0] // len(self.places))


def _ordered(matrix: sparse.csr_array, places: Host, cells: Host) -> Sums:
    order = np.argsort(cells, kind="stable")
    return Sums(matrix[order], places[order], cells[order])


def injecting(scheme: Scheme, injection: Injection) -> Sums:
    """Returns the sums that lead from a row of the series to the fields, a block of cells at a time."""
    entries, layout, count = injection.matrix.tocoo(), scheme.layout, len(scheme.fields)
    indices = injection.indices[entries.row]
    lanes = (indices - layout.ghosts) % LANES
    components, cells = np.divmod(indices - lanes, layout.size)
    keys, sums = np.unique(cells * count + components, return_inverse=True)
    cells, components = np.divmod(keys, count)
    shape = (LANES * len(keys), entries.shape[1])
    matrix = sparse.csr_array((entries.data, (LANES * sums + lanes, entries.col)), shape=shape)
    return Sums(matrix.tobsr((LANES, 1)), components * layout.size + cells, cells)


def wrapping(layout: Layout) -> Sums:
    """Returns the sums that lead from one component to its own ghosts along periodic axes, corners
    included."""
    lines = [np.arange(part.start, part.stop) for part in layout.interior]
    pairs = [np.zeros((2, 0), np.int64)]
    sources = [np.array([line, line]) for line in lines]
    for axis in np.flatnonzero(np.multiply(layout.periodic, layout.ghosts)).tolist():
        ghosts = layout.ghosts_along(axis)
        sides = zip(*sources[:axis], ghosts, *sources[axis + 1 :], strict=True)
        pairs.append(np.array([np.ravel_multi_index(np.ix_(*side), layout.shape).ravel() for side in sides]))
        sources[axis] = np.hstack([sources[axis], ghosts])
    ghosts, originals = np.concatenate(pairs, axis=1)
    entries = (np.ones(len(ghosts), np.float32), originals, np.arange(len(ghosts) + 1))
    return _ordered(sparse.csr_array(entries, shape=(len(ghosts), layout.size)), ghosts, originals)


def sampling(scheme: Scheme, receivers: list[Sampling]) -> tuple[Sums, Sums]:
    """Returns the sums that lead from the fields to pieces, and from those to a row of the records.

    A piece is a receiver's share of one block of cells. So no schedule changes the order of a sum.
    """
    layout = scheme.layout
    indices = np.concatenate(
        [np.zeros(0, np.int64), *(receiver.indices[receiver.weights != 0] for receiver in receivers)]
    )
    weights = np.concatenate(
        [np.zeros(0, np.float32), *(receiver.weights[receiver.weights != 0] for receiver in receivers)]
    )
    ends = np.cumsum(
        [0, *(count for receiver in receivers for count in np.count_nonzero(receiver.weights, axis=1))]
    )
    begins = np.ones(len(indices) + 1, bool)
    begins[1:-1] = np.diff((indices - layout.ghosts) // LANES) != 0
    begins[ends] = True
    starts = np.flatnonzero(begins)
    pieces = np.arange(len(starts) - 1)
    matrix = sparse.csr_array(
        (weights, indices, starts), shape=(len(pieces), len(scheme.fields) * layout.size)
    )
    shares = _ordered(matrix, pieces, indices[starts[:-1]] % layout.size)
    # The pieces lie in the order of their cells, so that threads write far apart.
    entries = (np.ones(len(pieces), np.float32), np.argsort(shares.places), np.searchsorted(starts, ends))
    totals = sparse.csr_array(entries, shape=(len(ends) - 1, len(pieces)))
    first_cell = np.full(len(ends) - 1, layout.ghosts * sum(layout.strides))
    return shares._replace(places=pieces), Sums(totals, np.arange(len(ends) - 1), first_cell)
