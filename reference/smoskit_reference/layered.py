"""Exact 2-D seismograms in flat fluid and solid layers, by integration over the horizontal wavenumber.

In each layer the field is a sum of P and S waves that decay away from its top and from its bottom.
One linear system for each frequency and wavenumber joins them, with the source as a jump at its depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from smoskit_reference.medium import Array, Material, Synthesis, Wavelet

UX, UZ, SXZ, SZZ, PRESSURE = range(5)


@dataclass(frozen=True)
class _Slab:
    material: Material
    top: float
    bottom: float

    @property
    def solid(self) -> bool:
        return self.material.vs > 0

    @property
    def waves(self) -> list[tuple[str, int, float]]:
        """Each wave's kind, the sign of its exponent in z, and the depth where it is largest."""
        ends = [(sign, depth) for sign, depth in ((-1, self.top), (1, self.bottom)) if np.isfinite(depth)]
        return [(kind, *end) for kind in "PS"[: 1 + self.solid] for end in ends]

    def fields(self, omega: complex, k: Array, depth: float) -> Array:
        """Indexed by wavenumber, field and wave, for the dependence exp(i(ωt − kx))."""
        inertia, shear = self.material.rho * omega**2, self.material.modulus("S", omega)
        columns = []
        for kind, sign, start in self.waves:
            modulus = self.material.modulus(kind, omega)
            rate = sign * np.sqrt(k**2 - inertia / modulus)
            even, odd = 2 * shear * k**2 - inertia, -2j * shear * k * rate
            pressure = np.full(len(k), (1 - shear / modulus) * inertia)
            wave = (
                [-1j * k, rate, odd, even, pressure] if kind == "P" else [-rate, -1j * k, -even, odd, 0 * k]
            )
            columns.append(np.array(wave) * np.exp(rate * (depth - start)))
        return np.array(columns).transpose(2, 1, 0)


def _jump(material: Material, source: Array, omega: complex, k: Array) -> Array:
    """Below the source minus above it, by wavenumber and field."""
    jump = np.zeros((len(k), 4), complex)
    if source.ndim == 1:
        jump[:, [SXZ, SZZ]] = -source
        return jump
    p_modulus, shear = material.modulus("P", omega), material.modulus("S", omega)
    jump[:, UX] = source[0, 1] / shear if material.vs else 0
    jump[:, UZ] = source[1, 1] / p_modulus
    jump[:, SXZ] = 1j * k * ((1 - 2 * shear / p_modulus) * source[1, 1] - source[0, 0])
    return jump


def _amplitudes(
    slabs: list[_Slab], below_source: int, source: Array, omega: complex, k: Array
) -> list[Array]:
    starts = np.cumsum([0, *(len(slab.waves) for slab in slabs)])
    matrix = np.zeros((len(k), starts[-1], starts[-1]), complex)
    target = np.zeros((len(k), starts[-1]), complex)
    row = 0
    for index, slab in enumerate(slabs):
        if not np.isfinite(slab.top):
            continue
        above = slabs[index - 1] if index else None  # nothing is above a free surface
        joined = (
            [SZZ]
            + [UZ] * bool(above)
            + [SXZ] * (slab.solid or bool(above and above.solid))
            + [UX] * bool(above and above.solid and slab.solid)
        )
        rows = slice(row, row := row + len(joined))
        matrix[:, rows, starts[index] : starts[index + 1]] = slab.fields(omega, k, slab.top)[:, joined]
        if above:
            matrix[:, rows, starts[index - 1] : starts[index]] = -above.fields(omega, k, slab.top)[:, joined]
        if index == below_source:
            target[:, rows] = _jump(slab.material, source, omega, k)[:, joined]
    size = np.abs(matrix).max(axis=-1)
    return np.split(
        np.linalg.solve(matrix / size[..., None], (target / size)[..., None]), starts[1:-1], axis=1
    )


def layered(
    layers: Sequence[tuple[float, Material]],
    position: Sequence[float],
    source: ArrayLike,
    receivers: ArrayLike,
    wavelet: Wavelet,
    interval: float,
    samples: int,
    free_surface: bool = False,
) -> dict[str, Array]:
    """`ux`, `uz`, `vx`, `vz` and `pressure` as `(receiver, time)`, in float64 and to about 1e-5.

    `layers` has each layer's top and material. The first top is the free surface, if there is one.
    `source` is a force vector or a moment tensor at `position`; in a fluid, a vertical force or an explosion.
    A receiver on a sea floor has the pressure of the water and the motion of the rock.
    """
    points = np.atleast_2d(np.asarray(receivers, float))
    strength = np.asarray(source, float)
    tops = [top for top, _ in layers]
    if tops != sorted(set(tops)) or (free_surface and min(position[1], points[:, 1].min()) < tops[0]):
        raise ValueError("Layers must be listed from the top down, and all points lie below a free surface.")
    tops[0] = tops[0] if free_surface else -np.inf
    split = int(np.searchsorted(tops, position[1], side="right"))
    materials = [material for _, material in layers]
    if not materials[split - 1].vs and (
        strength[0] if strength.ndim == 1 else np.any(strength - strength[0, 0] * np.eye(2))
    ):
        raise ValueError("A source in a fluid must be a vertical force or an explosion.")
    tops.insert(split, position[1])
    materials.insert(split, materials[split - 1])
    slabs = [_Slab(*each) for each in zip(materials, tops, [*tops[1:], np.inf], strict=True)]

    def slab_of(depth: float, solid: bool) -> int:
        touching = [index for index, slab in enumerate(slabs) if slab.top <= depth <= slab.bottom][::-1]
        return next((index for index in touching if slabs[index].solid == solid), touching[0])

    synthesis = Synthesis(wavelet, interval, samples, padding=2, suppression=1e6, floor=1e-7)
    offsets = points[:, 0] - position[0]
    spacing = (
        2 * np.pi / (np.abs(offsets).max() + 1.3 * max(each.vp for each in materials) * interval * samples)
    )
    nearest = np.hypot(offsets, points[:, 1] - position[1]).min()
    slowest = min(each.vs or each.vp for each in materials)
    spectra = np.zeros((3, len(points), len(synthesis.omega)), complex)
    for column, omega in enumerate(synthesis.omega):
        # Past the slowest wave the integrand is smooth, so a gentle taper ends the integral.
        start = 1.5 * abs(omega) / slowest + 10 / nearest
        count = int((start + 60 / nearest) / spacing)
        k = spacing * (np.arange(-count, count) + 0.5)
        taper = np.exp(-((np.maximum(np.abs(k) - start, 0) * nearest / 40) ** 6) * 1.5)
        amplitudes = _amplitudes(slabs, split, strength, omega, k)
        for depth in np.unique(points[:, 1]):
            here = points[:, 1] == depth
            waves = np.exp(-1j * np.outer(k, offsets[here])) * (taper * spacing / (2 * np.pi))[:, None]
            for rows, fields, index in (
                ([0, 1], [UX, UZ], slab_of(depth, True)),
                ([2], [PRESSURE], slab_of(depth, False)),
            ):
                values = (slabs[index].fields(omega, k, depth)[:, fields] @ amplitudes[index])[..., 0]
                spectra[np.array(rows)[:, None], np.flatnonzero(here), column] = values.T @ waves
    traces = synthesis.traces(np.concatenate([spectra, 1j * synthesis.omega * spectra[:2]]))
    return dict(zip(("ux", "uz", "pressure", "vx", "vz"), traces, strict=True))
