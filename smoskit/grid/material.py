"""The medium in the step's own units and layout."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.grid.averaging import LayerAverages, NodeAverages, kept_margins
from smoskit.grid.curvilinear import CurvedLayers, CurvilinearNodes
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.grid.stiffness import Averages, build_stiffness, is_laminated, springs, with_top
from smoskit.grid.window import Window
from smoskit.operators.layout import aligned_zeros
from smoskit.operators.vocabulary import Table, whole_blocks, zone
from smoskit.parallel.tiled import whole
from smoskit.stepping.scheme import P_MODULUS, S_MODULUS, SHEAR_MODULI, Contact, Material
from smoskit.typing import Host

LOSS_LEVELS = 2**16 - 1
"""In single precision a cell's loss is kept in two bytes. That places its γ to 1e-5 of the range."""
IMMOVABLE = 1e-20
"""A buoyancy that lets nothing move. It is not zero, as energies and masses divide by it."""


@dataclass(frozen=True)
class Units:
    """The typical density and speed by which the state is scaled."""

    density: float
    speed: float

    @classmethod
    def of(cls, rock: Rock) -> "Units":
        return cls(float(rock.rho.max()), float(rock.vp.max()))

    @property
    def impedance(self) -> float:
        return self.density * self.speed

    @property
    def modulus(self) -> float:
        return self.density * self.speed**2


@dataclass(frozen=True)
class Phases:
    """What sources and receivers need to know of the medium."""

    solid: Host | None
    """Whether each computed node of the whole grid is solid; None unless fluid and solid meet."""
    surface_ratios: list[Host] | None
    """On a free surface, ε_zz is minus the sum of these times the other stretches: 1 − 2μ/M, complex."""


def averages_of(rock: Rock, mesh: Mesh, band: Band) -> Averages:
    level = rock.ground.is_flat and not mesh.terrain
    kinds = (NodeAverages, LayerAverages) if level else (CurvilinearNodes, CurvedLayers)
    return kinds[rock.tops is not None](rock, mesh, band.centre)


def node_moduli(averages: Averages, mesh: Mesh) -> tuple[Host, Host, list[Host] | None]:
    """Of P and of S, and the ratios of `Phases`."""
    p_modulus, s_modulus, ratios = averages.p_modulus(), averages.s_modulus(), None
    if mesh.surface:
        # With ε_zz left out on the surface, the plane-stress modulus 4μ(1 − μ/M) stands in for M.
        own, shear = averages.on_surface()
        ratios = [1 - 2 * shear / own] * (mesh.grid.ndim - 1)
        p_modulus = with_top(p_modulus, 4 * shear * (1 - shear / own), mesh.layout.cells[-1])
        s_modulus = with_top(s_modulus, shear, s_modulus.shape[-1])
    if mesh.terrain:
        gaps = np.array(mesh.terrain.blocks.gaps)
        p_modulus[..., gaps], s_modulus[..., gaps] = springs([p_modulus], gaps)[0], 0
    return p_modulus, s_modulus, ratios


def shear_moduli(averages: Averages, mesh: Mesh, anisotropic: bool) -> Iterator[Host]:
    """At each kind of shear point. A gap has none."""
    pairs = mesh.layout.pairs
    moduli = averages.shear_entries(pairs) if anisotropic else map(averages.s_modulus, pairs)
    for pair, values in zip(pairs, moduli, strict=True):
        if mesh.terrain and mesh.grid.ndim - 1 not in pair:
            values[..., list(mesh.terrain.blocks.gaps)] = 0
        yield values


def build_material(
    rock: Rock, mesh: Mesh, band: Band, tolerance: float | None, units: Units, dtype: type
) -> tuple[Material, Phases]:
    """Complex moduli are averaged, and their magnitudes kept, at the centre of the band.

    An anisotropic stiffness is kept to the `tolerance` of the memory rule. With none, there can be none.
    """
    near, (least, most), group = Window.of(rock, mesh), rock.gammas, mesh.layout.tiles.group
    mesh, layout, averages = near.mesh, near.mesh.layout, averages_of(near.rock, near.mesh, band)
    anisotropic = rock.elasticity.is_anisotropic or group.any(
        tolerance and is_laminated(rock, mesh, averages)
    )
    kept = kept_margins(mesh)
    first = (*(margin[0] - own[0] for margin, own in zip(mesh.margins[:-1], kept, strict=False)), 0)
    lateral = [
        1 if averages.uniform_rows else nodes + sum(own)
        for nodes, own in zip(mesh.grid.shape, kept, strict=True)
    ]
    shape, window = (*lateral[:-1], whole_blocks(layout.cells[-1])), (..., slice(layout.cells[-1]))
    rows = SHEAR_MODULI + len(layout.pairs) if layout.solid else 1
    buoyancy, modulus = (aligned_zeros((count, *shape), dtype) for count in (layout.ndim, rows))
    levels = LOSS_LEVELS if dtype is np.float32 else 1
    loss = aligned_zeros((rows, *shape), np.uint16 if levels > 1 else dtype)

    def in_all_cells(values: Host) -> Host:
        return layout.spread(Table.of(values[None].astype(float, copy=False), first)[0])

    def store(row: int, values: Host) -> None:
        modulus[row][window] = np.abs(values) / units.modulus
        if most > least:
            share = np.clip((np.angle(values) / np.pi - least) / (most - least), 0, 1)
            loss[row][window] = (levels * share).round(0 if levels > 1 else 12)

    for axis in range(layout.ndim):
        buoyancy[axis][window] = units.density / averages.density(axis)
    p_modulus, s_modulus, ratios = node_moduli(averages, mesh)
    store(P_MODULUS, p_modulus)
    solid = s_modulus != 0
    if mesh.terrain:  # a gap counts as the side below it, and nothing in it moves sideways
        gaps = np.array(mesh.terrain.blocks.gaps)
        solid[..., gaps], buoyancy[:-1][..., gaps] = solid[..., gaps + 1], IMMOVABLE
    if layout.solid:
        store(S_MODULUS, s_modulus)
    del p_modulus, s_modulus
    for row, values in enumerate(shear_moduli(averages, mesh, anisotropic), start=SHEAR_MODULI):
        store(row, values)
    stiffness = None
    if anisotropic:
        assert tolerance is not None
        stored = Table.of(modulus, first)
        stiffness, ratios = build_stiffness(rock, mesh, averages, band, tolerance, stored, units.modulus)
    mixed = group.any(solid.any()) and group.any(not solid.all())
    has_edges = rock.shape != (1,) * len(rock.shape) or mesh.surface or layout.mapped
    passive = has_edges and layout.solid and not anisotropic and not rock.gains_energy(layout.ndim).any()
    column = group.once(lambda: solid[(slice(1),) * (layout.ndim - 1)])
    solid = solid if group.any((solid != column).any()) else column
    closed = solid is column and (layout.mapped or not mesh.unclosed(column).any())
    tables = Table.of(buoyancy, first), Table.of(modulus, first), Table.of(loss, first, unit=1 / levels)
    contact = _contact(tables[1], mesh) if mixed and not closed else None
    material = Material(*tables, contact, 0.0 if passive else -np.inf, stiffness)
    if ratios is not None:
        ratios = [
            whole(layout.joined(in_all_cells(each.real) + 1j * in_all_cells(each.imag))) for each in ratios
        ]
    return material, Phases(layout.joined(in_all_cells(solid) > 0) if mixed else None, ratios)


def _contact(modulus: Table, mesh: Mesh) -> Contact:
    """The mask is zero where a stencil could join a fluid's shear point to a solid's."""
    layout, masks = mesh.layout, []
    for pair in range(len(layout.pairs)):
        solid = layout.spread(modulus[SHEAR_MODULI + pair]) > 0
        masks.append(solid | np.logical_not(mesh.taps is None or layout.near(solid, layout.ghosts - 1)))
    reached = layout.near(~np.all(masks, axis=0), layout.ghosts)
    mask = np.array([layout.around(each, layout.ghosts) for each in masks], np.uint8)
    mask = mask.take(range(layout.shape[-1]), -1, mode="clip") if mask.shape[-1] > 1 else mask
    return Contact(Table.of(mask, (-layout.ghosts,) * layout.ndim), zone(reached))
