"""Moves a field from the half nodes of a block of rows to its nodes, for the coupling of a tilted stiffness.

The move acts on values that are scaled by the roots of their quadrature weights. Its transpose then moves
back, and the coupling keeps the energy positive as long as the move makes no field larger.
"""

from functools import cache

import numpy as np
from scipy import linalg, sparse

from smoskit.operators.blocks import Blocks, block
from smoskit.operators.closure import FARTHEST, corner_rows
from smoskit.operators.samples import waves
from smoskit.operators.stencils import banded, midway
from smoskit.typing import Host

FELT, HELD = 4.0, 0.1
"""Against the error of a wave, the weights of the part of it that smooth waves feel, and of a change."""
ROUNDS, BOUNDED = 300, 30.0
"""Of the method; and how firmly each round is drawn to a norm of 1, which it then exceeds by under 0.1%."""


def plain_move(order: int, size: int) -> sparse.csr_array:
    return banded(midway(order, forward=False), size, periodic=False)


@cache
def _of_block(order: int, nodes: int) -> Host:
    """The best for waves among those of norm 1, by the alternating direction method of multipliers."""
    places, rows = (np.arange(nodes) + 0.5, np.arange(nodes + 1.0)), corner_rows(order)
    near = np.abs(np.subtract.outer(*places)) < FARTHEST - 1
    free = np.outer(places[0] < rows, places[1] <= rows) & near
    changes = np.zeros((free.sum(), *free.shape))
    changes[:, free] = np.eye(len(changes))
    changes += changes[:, ::-1, ::-1]
    plain = plain_move(order, nodes + 1).toarray()[1:]
    at_nodes, at_halves = (
        np.sqrt(weights)[:, None] * waves(0, 7, z)[0]
        for z, weights in zip(places, block(order, nodes).weights, strict=True)
    )

    def images(moves: Host) -> Host:
        parts = (moves @ at_halves, moves.mT @ at_nodes, FELT * at_nodes.T @ moves @ at_halves)
        return np.hstack([each.reshape(len(moves), -1) for each in parts])

    wanted = np.concatenate([at_nodes.ravel(), at_halves.ravel(), FELT * (at_nodes.T @ at_nodes).ravel()])
    matrix, flat = images(changes), changes.reshape(len(changes), -1)
    inverse = linalg.inv(matrix @ matrix.T + BOUNDED * flat @ flat.T + HELD**2 * np.eye(len(flat)))
    pull, bounded, excess = matrix @ (wanted - images(plain[None])[0]), plain, 0 * plain
    for _ in range(ROUNDS):
        amounts = inverse @ (pull + BOUNDED * flat @ (bounded - excess - plain).ravel())
        move = plain + (amounts @ flat).reshape(free.shape)
        left, sizes, right = np.linalg.svd(move + excess, full_matrices=False)
        bounded = left * np.minimum(sizes, 1) @ right
        excess += move - bounded
    return np.asarray(move)


@cache
def to_nodes(blocks: Blocks) -> sparse.csr_array:
    """Along the whole depth axis. A gap gets nothing."""
    return blocks.closed(
        plain_move(blocks.order, blocks.cells),
        lambda nodes: np.pad(_of_block(blocks.order, nodes), ((1, 0), (0, 0))),
    )
