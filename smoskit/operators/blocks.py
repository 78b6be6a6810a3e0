"""Depth derivatives for a grid whose rows follow the ground: blocks of rows, closed at their ends and joined.

A block begins and ends with a row of half nodes, on a surface or an interface. A row of nodes, a *gap*, lies
between two blocks. There are four derivatives, from nodes or half nodes to either. Each is W⁻¹ Q, where W
holds the weights of a quadrature. Forces are made with −Qᵀ, which conserves energy whatever Q is. They are
accurate because every Q sums by parts on smooth functions, to the same value at an end:

    Q f = W f′    and    −Qᵀ g = W g′ + g(end) e,

where e extrapolates to that end. So a free surface needs no condition of its own. At an interface, the jump
in the velocity is added to the derivative on its two sides, in shares that sum to 1. If a fluid takes it all,
only the jump across the interface is felt, and the fluid slips.

The two rows of half nodes on an interface could still swing against each other, slowly enough to ring with
the waves. So the gap is a fluid that cannot move sideways, and is squeezed by the jump. A true wave leaves it
at rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from smoskit.operators.closure import FARTHEST, corner_rows
from smoskit.operators.samples import Sample, polynomials, waves
from smoskit.operators.stencils import banded, stencil
from smoskit.typing import Host

Way = tuple[int, int]
"""Of a derivative: from nodes (0) or half nodes (1), and to which."""
WAYS: list[Way] = [(0, 0), (0, 1), (1, 0), (1, 1)]
EXTRAPOLATED = 4
"""The nodes from which a value at an end is found."""
OF_FORCE, FELT, OF_END, IN_PLACE = 4.0, 1.75, 5.0, 0.65
"""Against the error of a strain, the weights of: that of a force; the part that smooth waves feel; that of e;
and those of a derivative in place, which only a slope calls for."""
HELD, WEIGHTS_HELD = (0.17, 0.15, 0.37, 0.04), 0.07
"""How firmly each of the WAYS keeps to the plain stencil, and the weights and e to theirs. These and the
numbers above give Rayleigh's wave its best speed and shape at slopes of up to 30°, for a step that is hardly
shortened."""
SPRING = 0.7
"""The strain of a gap, for a unit jump across it."""
LIGHTEST = 0.6
"""Inner weights are held more firmly, until none is less than this."""


def plain(order: int, way: Way, size: int) -> sparse.csr_array:
    return banded(stencil(order, way[1] - way[0]), size, periodic=False)


@dataclass(frozen=True)
class Block:
    """Its two ends mirror each other. Pairs are for nodes and for half nodes."""

    matrices: dict[Way, Host]
    weights: tuple[Host, Host]
    top: tuple[Host, Host]
    """The e of its upper end."""


@cache
def block(order: int, nodes: int) -> Block:
    return _Design(order, nodes).solve()


class _Design:
    """Exact for parabolas if the order allows, and the best for waves by regularised least squares."""

    def __init__(self, order: int, nodes: int) -> None:
        rows, own = corner_rows(order), (slice(1, None), slice(None))
        self._degree = min(order // 2 - 1, 2)
        self._places = (np.arange(nodes) + 0.5, np.arange(nodes + 1.0))
        matrices = {way: plain(order, way, nodes + 1).toarray()[own[way[1]], own[way[0]]] for way in WAYS}
        weights = (np.ones(nodes), np.concatenate([[0.5], np.ones(nodes - 1), [0.5]]))
        self._plain = Block(matrices, weights, (np.eye(nodes)[0], np.eye(nodes + 1)[0]))
        near = [np.arange(len(each)) < rows + half for half, each in enumerate(self._places)]
        apart = [np.abs(np.subtract.outer(self._places[to], self._places[source])) for source, to in WAYS]
        self._free = [
            np.outer(near[to], near[source]) & (each < FARTHEST)
            for (source, to), each in zip(WAYS, apart, strict=True)
        ]
        self._free += [*near, np.arange(nodes) < EXTRAPOLATED]
        self._counts = [int(each.sum()) for each in self._free]

    def solve(self) -> Block:
        count = sum(self._counts)
        trials = self._changed(np.eye(count + 1, count, k=-1))
        exactly, nearly = partial(polynomials, self._degree, len(self._places[0])), partial(waves, 0.15, 6)
        errors = (self._errors(trials, sample) for sample in (exactly, nearly))
        (constraints, required), (matrix, wanted) = (((each[1:] - each[0]).T, -each[0]) for each in errors)
        exact = linalg.lstsq(constraints, required, cond=1e-10)[0]
        slack = linalg.null_space(constraints, rcond=1e-10)
        for firmness in WEIGHTS_HELD * 2.0 ** np.arange(10):
            held = np.repeat([*HELD, firmness, firmness, WEIGHTS_HELD], self._counts)
            normal = matrix.T @ matrix + np.diag(held**2)
            gradient = slack.T @ (matrix.T @ wanted - normal @ exact)
            found = self._changed(exact + slack @ np.linalg.solve(slack.T @ normal @ slack, gradient))
            if min(found.weights[0].min(), found.weights[1][1:-1].min()) > LIGHTEST:
                break
        return found

    def _changed(self, changes: Host) -> Block:
        """Each part has the leading axes of the changes."""
        old, parts = self._plain, [np.zeros(changes.shape[:-1] + free.shape) for free in self._free]
        for part, free, own in zip(
            parts, self._free, np.split(changes, np.cumsum(self._counts), axis=-1), strict=False
        ):
            part[..., free] = own
        matrices = {
            way: old.matrices[way] + part - part[..., ::-1, ::-1]
            for way, part in zip(WAYS, parts, strict=False)
        }
        nodes, halves = (
            own + part + part[..., ::-1] for own, part in zip(old.weights, parts[4:6], strict=True)
        )
        return Block(matrices, (nodes, halves), (old.top[0] + parts[6], old.top[1]))

    def _errors(self, trials: Block, sample: Sample) -> Host:
        """A row for each trial, on functions whose values and slopes `sample` gives."""
        samples = list(map(sample, self._places))
        first, last = samples[1][0][[0, -1]]
        errors = [OF_END * (trials.top[0] @ samples[0][0] - first)]
        for (source, to), matrix in trials.matrices.items():
            (given, given_slope), (result, result_slope), top = (
                samples[source],
                samples[to],
                trials.top[source],
            )
            ends = top[..., None] * first - top[..., ::-1, None] * last
            strain = matrix @ given - trials.weights[to][..., None] * result_slope
            force = matrix.mT @ result + trials.weights[source][..., None] * given_slope + ends
            weight = IN_PLACE if source == to else 1
            errors += [weight * each for each in (strain, OF_FORCE * force, FELT * result.T @ strain)]
        return np.hstack([each.reshape(len(each), -1) for each in errors])


@dataclass(frozen=True)
class Blocks:
    """Of a whole depth axis. Half node p lies below node p, so that of a gap begins the next block."""

    order: int
    cells: int
    gaps: tuple[int, ...]
    """A gap in row 0 is a free surface."""
    shares: tuple[tuple[float, float], ...]
    """Of the jump at each gap, for the blocks above and below."""

    @property
    def without_slip(self) -> "Blocks":
        """For strain itself, which in a fluid must not count the slip along its edge."""
        return replace(self, shares=tuple((0.0, 0.0) if 1 in each else each for each in self.shares))

    def rows_around(self, rows: Host, half: bool) -> tuple[Host, Host]:
        """The first and the last node, or half node, of the block in which each of these rows lies."""
        below = np.searchsorted(self.gaps, rows, side="right")
        return np.array([half - 1, *self.gaps])[below] + (not half), np.array([*self.gaps, self.cells])[
            below
        ] - 1

    @cached_property
    def _ends(self) -> list[tuple[int, Block, Host]]:
        """For each closed end or short block: the row of its design's gap, the design, and the rows used."""
        rows, ends = corner_rows(self.order), []
        longest = 2 * rows + self.order // 2
        for above, below in pairwise((None, *self.gaps, None)):
            if above is not None and below is not None and below - above - 1 <= longest:
                ends.append((above, block(self.order, below - above - 1), np.arange(below - above)))
                continue
            if above is not None:
                ends.append((above, block(self.order, longest), np.arange(rows + 1)))
            if below:
                ends.append(
                    (below - 1 - longest, block(self.order, longest), np.arange(longest - rows, longest + 1))
                )
        return ends

    @cached_property
    def weights(self) -> Host:
        """A row for nodes and one for half nodes. That of a gap only scales its spring."""
        weights = np.ones((2, self.cells))
        for start, design, used in self._ends:
            weights[:, start + used] = np.array([np.append(1, design.weights[0]), design.weights[1]])[:, used]
        return weights

    @cached_property
    def matrices(self) -> dict[Way, sparse.csr_array]:
        return {way: self._matrix(way) for way in WAYS}

    @property
    def reach(self) -> int:
        return max(int(np.abs(np.subtract(*each.nonzero())).max()) for each in self.matrices.values())

    def closed(self, plain: sparse.csr_array, of_block: Callable[[int], Host]) -> sparse.csr_array:
        """A matrix with new rows at each end. `of_block` gives those of so many nodes, from a gap on."""
        matrix = plain.tolil()
        for start, design, used in self._ends:
            own = of_block(len(design.weights[0]))[used]
            matrix[start + used] = 0
            rows, columns = np.nonzero(own)
            matrix[start + used[rows], start + columns] = own[rows, columns]
        return sparse.csr_array(matrix)

    def _matrix(self, way: Way) -> sparse.csr_array:
        source, to = way
        result = self.closed(
            plain(self.order, way, self.cells),
            lambda nodes: np.pad(block(self.order, nodes).matrices[way], ((1 - to, 0), (1 - source, 0))),
        )
        for gap, shares in zip(self.gaps, self.shares, strict=True):
            if any(shares):
                lifts, jump = np.dot(shares, self.beside(gap, to)), np.diff(self.beside(gap, source), axis=0)
                lifts[gap] += 0 if to else SPRING
                result += sparse.csr_array(lifts[:, None]) @ sparse.csr_array(jump)
        result.eliminate_zeros()
        return sparse.csr_array(result)

    def beside(self, gap: int, half: int) -> Host:
        """The weights on all rows that extrapolate to an interface: from above, and from below."""
        rows = np.zeros((2, self.cells))
        for start, design, _ in self._ends:
            values = np.trim_zeros(design.top[half], "b")
            if start == gap:
                rows[1, gap + 1 - half + np.arange(len(values))] = values
            elif start + len(design.weights[1]) == gap:
                rows[0, gap - 1 - np.arange(len(values))] = values
        return rows
