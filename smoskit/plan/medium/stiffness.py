"""An anisotropic medium at the nodes, in the step's own units and layout."""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.attenuation.blend import Blend
from smoskit.model import voigt
from smoskit.model.voigt import Matrix
from smoskit.plan.medium.averaging import LayerAverages, NodeAverages, kept_margins
from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.medium.rock import Rock
from smoskit.scheme.coefficients import S_MODULUS, Stiffness
from smoskit.scheme.layout import aligned_zeros
from smoskit.scheme.vocabulary import LANES, Table
from smoskit.typing import Host

Averages = NodeAverages | LayerAverages
NOTABLE = 1e-3
"""Thin layers that change an entry of the stiffness by less than this share are left isotropic."""


def is_laminated(rock: Rock, mesh: Mesh, averages: Averages) -> bool:
    """Whether isotropic layers that are thinner than a cell make some cell anisotropic."""
    if rock.tops is None or not mesh.layout.solid:
        return False
    thin = (np.diff(rock.tops) < mesh.grid.spacing[-1]) & (rock.vs[:-1] > 0)
    return bool(thin.any()) and any(
        voigt.departure(averages.stiffness(rock.reference_frequency, part), mesh.grid.ndim).max() > NOTABLE
        for part in averages.slabs()
    )


def build_stiffness(
    rock: Rock, mesh: Mesh, averages: Averages, band: Band, tolerance: float, moduli: Table, unit: float
) -> tuple[Stiffness, list[Host] | None]:
    """It is stored like the `moduli`, which tell the fluid cells. With it come the ratios of `Phases`."""
    assert moduli.values is not None
    layout, blend = mesh.layout, Blend.fewest(band, rock.gammas, tolerance)
    modes = layout.ndim + len(layout.pairs) * layout.tilted
    entries = tuple(combinations_with_replacement(range(modes), 2))
    shape = (len(blend.losses) * len(entries), *moduli.shape[1:])
    table = Table.in_blocks(shape, moduli.first, partial(aligned_zeros, dtype=moduli.values.dtype.type))
    assert table.values is not None
    ratios: Host = np.zeros((layout.ndim - 1, *moduli.shape[1:-1], 1), complex)
    margins = [0 if averages.uniform_rows else before for before, _ in kept_margins(mesh)[:-1]]
    columns = (slice(None), *(slice(before, None) for before in margins))
    for part in averages.slabs():
        solid = moduli.values[columns][S_MODULUS, part, ..., : layout.cells[-1]] != 0
        rows = np.zeros((len(blend.losses), len(entries), *solid.shape[:-1], shape[-1]))
        laws = rows[..., : layout.cells[-1]]
        for frequency, factors in zip(blend.frequencies, blend.factors.T, strict=True):
            matrix = _with_fluids(averages.stiffness(frequency, part), entries, solid, layout.ndim)
            if mesh.surface:
                ratios[columns][:, part] += _free_surface(matrix, solid, layout.ndim) / len(blend.frequencies)
            for number, entry in enumerate(entries):
                laws[:, number] += np.multiply.outer(factors / unit, matrix[entry]).real
        if mesh.terrain:
            _make_springs(laws, entries, np.array(mesh.terrain.blocks.gaps), layout.ndim)
        _scale_shears(laws, entries, blend, range(layout.ndim, modes))
        table.values[columns][:, part] = rows.reshape(shape[0], *solid.shape[:-1], -1, LANES)
    for axis in np.flatnonzero(margins):
        for each in (np.moveaxis(table.values, 1 + axis, 0), np.moveaxis(ratios, 1 + axis, 0)):
            each[0] = each[1]
    return Stiffness(entries, blend.losses, table), list(ratios) if mesh.surface else None


def _with_fluids(matrix: Matrix, entries: tuple[tuple[int, int], ...], solid: Host, ndim: int) -> Matrix:
    """A cell that counts as fluid keeps only its stiffness across the layers."""
    bulk = matrix[ndim - 1, ndim - 1]
    return {(i, j): np.where(solid, voigt.at(matrix, i, j), bulk * (j < ndim)) for i, j in entries}


def _free_surface(matrix: Matrix, solid: Host, ndim: int) -> Host:
    """In the first row σ_zz is 0, so ε_zz follows the other stretches. Returns by what ratios."""
    last = ndim - 1
    top = voigt.exchanged({entry: values[..., :1] for entry, values in matrix.items()}, [last])
    for entry, values in matrix.items():
        values[..., :1] = 0 if last in entry else top[entry] * solid[..., :1]
    return np.array([top[axis, last] for axis in range(last)])


def _make_springs(laws: Host, entries: tuple[tuple[int, int], ...], gaps: Host, ndim: int) -> None:
    """Each gap of `scheme.blocks` becomes a fluid, as soft as its softer side."""
    upright = laws[:, entries.index((ndim - 1, ndim - 1))]
    above, below = upright[..., np.maximum(gaps - 1, 1)], upright[..., gaps + 1]
    softer = np.where(above.sum(axis=0) < below.sum(axis=0), above, below)
    for number, (_, j) in enumerate(entries):
        laws[:, number][..., gaps] = softer * (j < ndim)


def _scale_shears(laws: Host, entries: tuple[tuple[int, int], ...], blend: Blend, shears: range) -> None:
    """To the modulus 1 of `scheme.tilted`, which a fluid has too."""
    for mode in shears:
        diagonal = laws[:, entries.index((mode, mode))]
        scale = voigt.reciprocal(np.sqrt(np.abs(np.tensordot(blend.at_centre, diagonal, 1))))
        for number, entry in enumerate(entries):
            if mode in entry:
                laws[:, number] *= scale ** entry.count(mode)
        diagonal[0] += scale == 0
