"""An anisotropic medium at the nodes, in the step's own units and layout."""

from functools import partial, reduce
from itertools import combinations_with_replacement
from operator import add

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.attenuation.blend import Blend
from smoskit.case.medium import voigt
from smoskit.case.medium.voigt import Matrix
from smoskit.grid.averaging import LayerAverages, NodeAverages, kept_margins
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.operators.layout import aligned_zeros
from smoskit.operators.vocabulary import LANES, Table
from smoskit.stepping.scheme import S_MODULUS, Stiffness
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


def blend_of(rock: Rock, band: Band, tolerance: float) -> Blend:
    """If Q is to vary, a third law gives the derivative by it at the ends of its range."""
    return Blend.fewest(band, rock.gammas, tolerance, least=3 if rock.elasticity.allowance.gammas else 1)


def entries_of(mesh: Mesh) -> tuple[tuple[int, int], ...]:
    layout = mesh.layout
    return tuple(combinations_with_replacement(range(layout.ndim + len(layout.pairs) * layout.tilted), 2))


def laws_of(
    averages: Averages, mesh: Mesh, blend: Blend, part: slice, solid: Host, unit: float
) -> tuple[list[Matrix], list[Host]]:
    """The matrix of each law in one of the slabs, and any ratios of `Phases`."""
    ndim, entries = mesh.grid.ndim, entries_of(mesh)
    matrices = [
        _with_fluids(averages.stiffness(each, part), entries, solid, ndim) for each in blend.frequencies
    ]
    ratios = [_free_surface(matrix, solid, ndim) for matrix in matrices if mesh.surface]
    laws: list[Matrix] = [
        {
            entry: sum((each / unit * own[entry]).real for each, own in zip(row, matrices, strict=True))
            for entry in entries
        }
        for row in blend.factors
    ]
    if mesh.terrain:
        gaps = np.array(mesh.terrain.blocks.gaps)
        for law, spring in zip(laws, springs([law[ndim - 1, ndim - 1] for law in laws], gaps), strict=True):
            for (_, j), values in law.items():
                values[..., gaps] = spring * (j < ndim)
    _scale_shears(laws, blend, range(ndim, entries[-1][0] + 1))
    return laws, [reduce(add, each) / len(each) for each in zip(*ratios, strict=True)]


def build_stiffness(
    rock: Rock, mesh: Mesh, averages: Averages, band: Band, tolerance: float, moduli: Table, unit: float
) -> tuple[Stiffness, list[Host] | None]:
    """It is stored like the `moduli`, which tell the fluid cells. With it come the ratios of `Phases`."""
    assert moduli.values is not None
    layout, blend, entries = mesh.layout, blend_of(rock, band, tolerance), entries_of(mesh)
    shape = (len(blend.losses) * len(entries), *moduli.shape[1:])
    table = Table.in_blocks(shape, moduli.first, partial(aligned_zeros, dtype=moduli.values.dtype.type))
    assert table.values is not None
    ratios: Host = np.zeros((layout.ndim - 1, *moduli.shape[1:-1], 1), complex)
    margins = [0 if averages.uniform_rows else before for before, _ in kept_margins(mesh)[:-1]]
    columns = (slice(None), *(slice(before, None) for before in margins))
    for part in averages.slabs():
        solid = moduli.values[columns][S_MODULUS, part, ..., : layout.cells[-1]] != 0
        laws, own = laws_of(averages, mesh, blend, part, solid, unit)
        ratios[columns][:, part] = own or 0
        rows = np.zeros((len(blend.losses), len(entries), *solid.shape[:-1], shape[-1]))
        rows[..., : layout.cells[-1]] = [list(law.values()) for law in laws]
        table.values[columns][:, part] = rows.reshape(shape[0], *solid.shape[:-1], -1, LANES)
    for axis in np.flatnonzero(margins):
        for each in (np.moveaxis(table.values, 1 + axis, 0), np.moveaxis(ratios, 1 + axis, 0)):
            each[0] = each[1]
    return Stiffness(entries, blend.losses, table), list(ratios) if mesh.surface else None


def _with_fluids(matrix: Matrix, entries: tuple[tuple[int, int], ...], solid: Host, ndim: int) -> Matrix:
    """A cell that counts as fluid keeps only its stiffness across the layers."""
    bulk = matrix[ndim - 1, ndim - 1]
    return {(i, j): np.where(solid, voigt.at(matrix, i, j), bulk * (j < ndim)) for i, j in entries}


def with_top(values: Host, top: Host, rows: int) -> Host:
    """With another first row. The values may have one row for all."""
    lateral = np.broadcast_shapes(values.shape[:-1], top.shape[:-1])
    parts = [np.broadcast_to(top, (*lateral, 1)), np.broadcast_to(values, (*lateral, rows))[..., 1:]]
    return np.concatenate(parts, axis=len(lateral))


def _free_surface(matrix: Matrix, solid: Host, ndim: int) -> list[Host]:
    """In the first row σ_zz is 0, so ε_zz follows the other stretches. Returns by what ratios."""
    last = ndim - 1
    top = voigt.exchanged({entry: values[..., :1] for entry, values in matrix.items()}, [last])
    for entry, values in matrix.items():
        matrix[entry] = with_top(
            values, top[entry] * (solid[..., :1] & (last not in entry)), values.shape[-1]
        )
    return [top[axis, last] for axis in range(last)]


def springs(parts: list[Host], gaps: Host) -> list[Host]:
    """Each gap of `scheme.blocks` is a fluid, as soft as its softer side. Its modulus is a sum of `parts`."""
    above, below = ([each[..., side] for each in parts] for side in (np.maximum(gaps - 1, 1), gaps + 1))
    upper_is_softer = np.abs(sum(above)) < np.abs(sum(below))
    return [np.where(upper_is_softer, *sides) for sides in zip(above, below, strict=True)]


def _scale_shears(laws: list[Matrix], blend: Blend, shears: range) -> None:
    """To the modulus 1 of `scheme.tilted`, which a fluid has too."""
    for mode in shears:
        size = np.abs(sum(each * law[mode, mode] for each, law in zip(blend.at_centre, laws, strict=True)))
        scale = (size != 0) / np.sqrt(size + (size == 0))
        for law in laws:
            law |= {
                entry: values * scale ** entry.count(mode) for entry, values in law.items() if mode in entry
            }
        laws[0][mode, mode] = laws[0][mode, mode] + (size == 0)
