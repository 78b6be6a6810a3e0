"""Describes the algebra of stiffness matrices whose entries are numbers or arrays.

Rows and columns are the *modes* of strain: the stretches along each axis, and then the shears 2ε_ab of
cyclic pairs of axes. An entry that is left out is zero, which keeps most media cheap.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, reduce
from itertools import combinations_with_replacement, product
from typing import Any, TypeAlias

import numpy as np

from smoskit.typing import Host

Matrix: TypeAlias = dict[tuple[int, int], Any]
"""Holds a symmetric matrix by its entries on and above the diagonal."""

MODES = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))}
"""These are the axes of each mode of strain."""


@cache
def digits_of(ndim: int) -> dict[tuple[int, int], str]:
    """Returns Voigt's name of each entry."""
    names = {2: "135", 3: "123645"}[ndim]
    entries = combinations_with_replacement(range(len(names)), 2)
    return {(i, j): "".join(sorted(names[i] + names[j])) for i, j in entries}


def of_entries(moduli: Mapping[str, Any], ndim: int) -> Matrix:
    return {entry: moduli[digits] for entry, digits in digits_of(ndim).items() if digits in moduli}


def at(matrix: Matrix, i: int, j: int) -> Any:
    return matrix.get((min(i, j), max(i, j)), 0.0)


def thomsen(p_modulus: Any, s_modulus: Any, epsilon: Any, delta: Any, gamma: Any) -> dict[str, Any]:
    """Returns Voigt's entries about the axis of symmetry, from the moduli along it."""
    c11, c66, excess = (1 + 2 * epsilon) * p_modulus, (1 + 2 * gamma) * s_modulus, p_modulus - s_modulus
    c13 = excess * np.sqrt(1 + 2 * delta * p_modulus * reciprocal(excess)) - s_modulus
    stretches = {"11": c11, "22": c11, "33": p_modulus, "12": c11 - 2 * c66, "13": c13, "23": c13}
    return stretches | {"44": s_modulus, "55": s_modulus, "66": c66}


def turned(matrix: Matrix, ndim: int, tilt: Any, azimuth: Any) -> Matrix:
    """Returns the matrix with its z axis leant towards x by `tilt` degrees, and then swung from x towards y
    by `azimuth`."""
    from scipy.special import cosdg, sindg

    for degrees, a, b in ((tilt, ndim - 1, 0), (azimuth, 0, 1)):
        if np.any(degrees):
            cosine, sine = cosdg(degrees, dtype=float), sindg(degrees, dtype=float)
            rotation = {(c, c): 1.0 for c in range(ndim)}
            rotation |= {(a, a): cosine, (b, b): cosine, (b, a): sine, (a, b): -sine}
            matrix = _transformed(matrix, _of_stress(rotation, MODES[ndim]))
    return matrix


def _of_stress(
    rotation: dict[tuple[int, int], Any], modes: tuple[tuple[int, int], ...]
) -> list[dict[int, Any]]:
    """Returns Bond's matrix, by rows."""
    rows: list[dict[int, Any]] = [{} for _ in modes]
    for (row, (i, j)), (column, axes) in product(enumerate(modes), repeat=2):
        for k, m in {axes, axes[::-1]}:
            if (i, k) in rotation and (j, m) in rotation:
                rows[row][column] = rows[row].get(column, 0) + rotation[i, k] * rotation[j, m]
    return rows


def _transformed(matrix: Matrix, rows: list[dict[int, Any]]) -> Matrix:
    """Returns B C Bᵀ"""
    full, modes = matrix | {(j, i): values for (i, j), values in matrix.items()}, range(len(rows))
    half = {
        (i, j): sum(terms[1:], terms[0])
        for i, j in product(modes, modes)
        if (terms := [factor * full[k, j] for k, factor in rows[i].items() if (k, j) in full])
    }
    return {
        (i, j): sum(terms[1:], terms[0])
        for i, j in combinations_with_replacement(modes, 2)
        if (terms := [factor * half[i, k] for k, factor in rows[j].items() if (i, k) in half])
    }


def reciprocal(values: Any) -> Host:
    """Returns 1 / values, but 0 where they are 0, as the shear modulus of a fluid is."""
    nothing = np.equal(values, 0)
    return np.logical_not(nothing) / (values + nothing)


def exchanged(matrix: Matrix, modes: Iterable[int], sign: int = 1) -> Matrix:
    """Returns the law with stress and strain changing places in some modes. A sign of −1 undoes it."""
    for mode in modes:
        inverse = reciprocal(at(matrix, mode, mode))
        column = {sum(entry) - mode: values for entry, values in matrix.items() if entry.count(mode) == 1}
        matrix = matrix | {(mode, mode): -inverse}
        for i, factor in column.items():
            ratio = factor * inverse
            matrix[min(i, mode), max(i, mode)] = sign * ratio
            matrix |= {(i, j): at(matrix, i, j) - ratio * other for j, other in column.items() if j >= i}
    return matrix


def pivots(matrix: Matrix, ndim: int) -> Iterator[Any]:
    """Returns the pivots of Gaussian elimination.

    They are all positive if, and only if, the matrix is positive definite.
    """
    for mode in range(len(MODES[ndim])):
        yield at(matrix, mode, mode)
        matrix = {entry: values for entry, values in exchanged(matrix, [mode]).items() if mode not in entry}


def backus(matrix: Matrix, ndim: int, mean: Callable[[Any], Host]) -> Matrix:
    """Returns the stiffness of a stack of thin level layers (Backus, 1962; Schoenberg and Muir, 1989).

    The stresses across the layers and the strains along them are the same in all, so the law is averaged in
    the form that starts from those.
    """
    across = [mode for mode, axes in enumerate(MODES[ndim]) if ndim - 1 in axes][::-1]
    means = {entry: mean(values) for entry, values in exchanged(matrix, across).items()}
    return exchanged(means, across[::-1], sign=-1)


def departure(matrix: Matrix, ndim: int) -> Host:
    """Returns the largest difference of an entry from that of the isotropic matrix with its c33 and c55, over
    c33."""
    last = len(MODES[ndim]) - 1
    plain = of_entries(thomsen(matrix[ndim - 1, ndim - 1], at(matrix, last, last), 0, 0, 0), ndim)
    differences = (np.abs(at(matrix, *entry) - at(plain, *entry)) for entry in matrix | plain)
    return np.asarray(reduce(np.maximum, differences) / np.abs(matrix[ndim - 1, ndim - 1]))


def dense(matrix: Matrix, ndim: int) -> Host:
    """Returns the matrix as an array, with the modes along its last two axes."""
    count = len(MODES[ndim])
    entries = np.broadcast_arrays(*(at(matrix, i, j) for i, j in product(range(count), repeat=2)))
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, count, count)


def plane_wave_moduli(stiffness: Host, directions: Host) -> Host:
    """Returns ρv² of Christoffel's equation for `dense` matrices, by direction and wave, the fastest
    first."""
    ndim = directions.shape[-1]
    strain = np.zeros((len(directions), len(MODES[ndim]), ndim))
    for mode, (a, b) in enumerate(MODES[ndim]):
        strain[:, mode, a], strain[:, mode, b] = directions[:, b], directions[:, a]
    christoffel = strain.mT @ stiffness[..., None, :, :] @ strain
    solve = np.linalg.eigvals if np.iscomplexobj(stiffness) else np.linalg.eigvalsh
    return np.sort(solve(christoffel), axis=-1)[..., ::-1]
