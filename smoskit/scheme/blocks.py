"""Depth derivatives for a grid whose rows follow the ground: blocks of rows, closed at their ends and joined.

A block begins and ends with a row of half nodes, on a surface or an interface. An unused row of nodes, a *gap*,
lies between two blocks. There are four derivatives, from nodes or half nodes to either. Each is W⁻¹ Q, where W
holds the weights of a quadrature. Forces are made with −Qᵀ, which conserves energy whatever Q is. They are
accurate because every Q sums by parts on smooth functions, to the same value at an end:

    Q f = W f′    and    −Qᵀ g = W g′ + g(end) e,

where e extrapolates to that end. So a free surface needs no condition of its own. At an interface, the jump in
the velocity is added to the derivative on its two sides, in shares that sum to 1. If a fluid takes it all, only
the jump across the interface is felt, and the fluid slips.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np
from scipy import linalg, sparse

from smoskit.scheme.closure import FARTHEST, corner_rows
from smoskit.scheme.stencils import banded, stencil
from smoskit.typing import Host

Way = tuple[int, int]
"""Of a derivative: from nodes (0) or half nodes (1), and to which."""
WAYS: list[Way] = [(0, 0), (0, 1), (1, 0), (1, 1)]
EXTRAPOLATED = 4
"""The nodes from which a value at an end is found."""
FEWEST_NODES = 3
SHORTEST_WAVE, FELT = 0.7, 10.0
"""As for the closures of flat grids."""
STIFFNESSES = (0.01, 0.03, 0.1, 0.3, 1.0)
GENTLE = 1.15
"""No derivative magnifies more than this times the stencil inside, or it would shorten the step."""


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
    design = _Design(order, nodes)
    found = filter(None, (design.solve(*each) for each in product((2, 1)[order == 2 :], STIFFNESSES)))
    return (
        next((each for each in found if design.is_gentle(each)), None) or design.solve(0, 1.0) or design.plain
    )


class _Design:
    """Exact for polynomials, and otherwise the best for waves by regularised least squares."""

    def __init__(self, order: int, nodes: int) -> None:
        self._order, rows = order, corner_rows(order)
        self._places = (np.arange(nodes) + 0.5, np.arange(nodes + 1.0))
        own = (slice(1, None), slice(None))
        matrices = {way: plain(order, way, nodes + 1).toarray()[own[way[1]], own[way[0]]] for way in WAYS}
        weights = (np.ones(nodes), np.concatenate([[0.5], np.ones(nodes - 1), [0.5]]))
        self.plain = Block(matrices, weights, (np.eye(nodes)[0], np.eye(nodes + 1)[0]))
        near = [np.arange(len(each)) < rows + half for half, each in enumerate(self._places)]
        self._free = [
            np.outer(near[to], near[source])
            & (np.abs(np.subtract.outer(self._places[to], self._places[source])) < max(FARTHEST, order / 2))
            for source, to in WAYS
        ]
        self._free += [*near, np.arange(nodes) < EXTRAPOLATED]
        self._units = np.eye(sum(map(np.count_nonzero, self._free)))
        self._trials = [self._changed(unit) for unit in self._units]
        self._of_waves = self._system(self._waves)

    def solve(self, degree: int, stiffness: float) -> Block | None:
        def polynomials(z: Host) -> tuple[Host, Host]:
            powers, length = np.arange(degree + 1), len(self._places[0])
            scaled = z[:, None] / length
            return scaled**powers, powers * scaled ** np.maximum(powers - 1, 0) / length

        constraints, required = self._system(polynomials)
        exact = linalg.lstsq(constraints, required, cond=1e-10)[0]
        if np.abs(constraints @ exact - required).max() > 1e-10:
            return None
        slack = linalg.null_space(np.linalg.qr(constraints, mode="r"), rcond=1e-10)
        matrix = np.vstack([self._of_waves[0], stiffness * self._units])
        target = np.concatenate([self._of_waves[1], np.zeros(len(self._units))]) - matrix @ exact
        return self._changed(exact + slack @ np.linalg.lstsq(matrix @ slack, target)[0])

    def is_gentle(self, trial: Block) -> bool:
        if min(each.min() for each in trial.weights) < 0.2:
            return False
        sizes = (
            np.linalg.norm(matrix / np.sqrt(np.outer(trial.weights[to], trial.weights[source])), 2)
            for (source, to), matrix in trial.matrices.items()
        )
        return bool(max(sizes) < GENTLE * sum(map(abs, stencil(self._order, 1).values())))

    def _waves(self, z: Host) -> tuple[Host, Host]:
        rates = np.linspace(0.15, 1, 6) * SHORTEST_WAVE
        phase = np.outer(z, rates)
        sine, cosine = np.sin(phase), np.cos(phase)
        return np.hstack([sine, cosine]), np.hstack([rates * cosine, -rates * sine])

    def _system(self, sample: Callable[[Host], tuple[Host, Host]]) -> tuple[Host, Host]:
        """The errors are linear in the changes: their matrix, and the errors that are to be undone."""
        samples = list(map(sample, self._places))
        wanted = -self._errors(self.plain, samples)
        return np.array([self._errors(trial, samples) + wanted for trial in self._trials]).T, wanted

    def _changed(self, change: Host) -> Block:
        parts = []
        for free in self._free:
            parts.append(np.zeros(free.shape))
            parts[-1][free], change = np.split(change, [np.count_nonzero(free)])
        old = self.plain
        matrices = {
            way: old.matrices[way] + part - np.flip(part) for way, part in zip(WAYS, parts, strict=False)
        }
        nodes, halves = (own + part + part[::-1] for own, part in zip(old.weights, parts[4:6], strict=True))
        return Block(matrices, (nodes, halves), (old.top[0] + parts[6], old.top[1]))

    def _errors(self, trial: Block, samples: list[tuple[Host, Host]]) -> Host:
        first, last = samples[1][0][[0, -1]]
        errors = [FELT * (trial.top[0] @ samples[0][0] - first)]
        for (source, to), matrix in trial.matrices.items():
            (given, given_slope), (result, result_slope) = samples[source], samples[to]
            ends = np.outer(trial.top[source], first) - np.outer(trial.top[source][::-1], last)
            strain = matrix @ given - trial.weights[to][:, None] * result_slope
            force = matrix.T @ result + trial.weights[source][:, None] * given_slope + ends
            errors += [strain.ravel(), force.ravel(), FELT * (result.T @ strain).ravel()]
        return np.concatenate(errors)


@dataclass(frozen=True)
class Blocks:
    """Of a whole depth axis. Half node p lies below node p, so a gap's own half node begins the next block."""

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
        """For each closed end or short block: the row of its design's gap, the design, and its rows in use."""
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
        """A row for nodes and one for half nodes. A gap holds nothing, so its weight is only there to divide by."""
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

    def _matrix(self, way: Way) -> sparse.csr_array:
        source, to = way
        matrix = plain(self.order, way, self.cells).tolil()
        for start, design, used in self._ends:
            own = np.pad(design.matrices[way], ((1 - to, 0), (1 - source, 0)))[used]
            matrix[start + used] = 0
            rows, columns = np.nonzero(own)
            matrix[start + used[rows], start + columns] = own[rows, columns]
        result = sparse.csr_array(matrix)
        for gap, shares in zip(self.gaps, self.shares, strict=True):
            if any(shares):
                above, below = self._beside(gap, source)
                result += sparse.csr_array(np.array([shares]) @ sparse.vstack(self._beside(gap, to))).T @ (
                    below - above
                )
        result.eliminate_zeros()
        return sparse.csr_array(result)

    def _beside(self, gap: int, half: int) -> list[sparse.csr_array]:
        """The rows that extrapolate to an interface: from above, and from below."""
        rows = np.zeros((2, self.cells))
        for start, design, _ in self._ends:
            values = np.trim_zeros(design.top[half], "b")
            if start == gap:
                rows[1, gap + 1 - half + np.arange(len(values))] = values
            elif start + len(design.weights[1]) == gap:
                rows[0, gap - 1 - np.arange(len(values))] = values
        return [sparse.csr_array(row[None]) for row in rows]
