"""The medium in the step's own units and layout."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from smoskit.plan.averaging import LayerAverages, NodeAverages
from smoskit.plan.mesh import Mesh
from smoskit.plan.rock import Rock
from smoskit.scheme.coefficients import P_MODULUS, S_MODULUS, SHEAR_MODULI, Material
from smoskit.scheme.layout import aligned_zeros
from smoskit.typing import Host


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
    """Whether each computed node is solid; None unless fluid and solid meet."""
    surface_ratio: Host | None
    """On a free surface σ_zz = 0, so ε_zz is minus this times the sum of the other normal strains."""


def build_material(rock: Rock, mesh: Mesh, frequency: float, dtype: type) -> tuple[Material, Phases]:
    """`frequency` is the one at which the complex moduli are averaged, and their magnitudes kept."""
    layout, units, (least, most) = mesh.layout, Units.of(rock), rock.gammas
    averages = (NodeAverages if rock.tops is None else LayerAverages)(rock, mesh, frequency)
    uniform_rows = rock.tops is not None or max(rock.shape[:-1], default=1) == 1
    shape = (1,) * (layout.ndim - 1) + layout.shape[-1:] if uniform_rows else layout.shape
    window = layout.window(shape)
    rows = SHEAR_MODULI + len(layout.pairs) if layout.solid else 1
    buoyancy, modulus, loss = (
        aligned_zeros((count, *shape), dtype, layout.ghosts) for count in (layout.ndim, rows, rows)
    )

    def store(row: int, values: Host, part: tuple[slice, ...] = window) -> None:
        modulus[row][part] = np.abs(values) / units.modulus
        if most > least:
            share = np.clip((np.angle(values) / np.pi - least) / (most - least), 0, 1)
            loss[row][part] = share.round(12)

    for axis in range(layout.ndim):
        buoyancy[axis][window] = units.density / averages.density(axis)
    p_modulus, s_modulus = averages.p_modulus(), averages.s_modulus()
    store(P_MODULUS, p_modulus)
    surface_ratio = None
    if mesh.surface:
        # With ε_zz left out on the surface, the plane-stress modulus 4μ(1 − μ/M) stands in for M.
        shear, ratio = s_modulus[..., :1], s_modulus[..., :1] / p_modulus[..., :1]
        store(P_MODULUS, 4 * shear * (1 - ratio), (*window[:-1], slice(layout.ghosts, layout.ghosts + 1)))
        surface_ratio = 1 - 2 * ratio.real
    solid = s_modulus != 0
    if layout.solid:
        store(S_MODULUS, s_modulus)
    del p_modulus, s_modulus
    for pair, axes in enumerate(layout.pairs):
        store(SHEAR_MODULI + pair, averages.s_modulus(axes))
    mixed = solid.any() and not solid.all()
    has_edges = rock.shape != (1,) * len(rock.shape) or mesh.surface
    passive = has_edges and layout.solid and not rock.gains_energy(layout.ndim).any()
    column = solid[(slice(1),) * (layout.ndim - 1)]
    solid = column if (solid == column).all() else solid
    floors = set(np.flatnonzero(np.diff(column.ravel())).tolist())
    closed = solid is column and mesh.closure is not None and floors <= set(mesh.closure.breaks)
    mask = _contact_mask(modulus[SHEAR_MODULI:], mesh) if mixed and not closed else None
    material = Material(buoyancy, modulus, loss, mask, bulk_floor=0.0 if passive else -np.inf)
    return material, Phases(solid if mixed else None, surface_ratio)


def _contact_mask(shear_moduli: Host, mesh: Mesh) -> Host:
    """Zero where a stencil could join a fluid's shear point to a solid's."""
    layout = mesh.layout
    mask = aligned_zeros(shear_moduli.shape, shear_moduli.dtype.type, layout.ghosts)
    window = layout.window(mask.shape[1:])
    modes = ["wrap" if periodic else "nearest" for periodic in layout.periodic]
    for pair, modulus in enumerate(shear_moduli):
        solid = modulus[window] > 0
        near = mesh.taps is None or ndimage.maximum_filter(solid, size=2 * layout.ghosts - 1, mode=modes)
        values = solid | np.logical_not(near)
        for axis, size in enumerate(mask.shape[1:]):
            if size > 1:
                values = values.take(
                    np.arange(size) - layout.ghosts, axis, mode="wrap" if layout.periodic[axis] else "clip"
                )
        mask[pair] = values
    return mask
