"""The largest stable step on uneven ground, found from the step itself.

The bound of `stability.py` makes every weight positive, which costs too much where slopes mix the stencils.
So Lanczos's method finds the largest eigenvalue of a drift and a kick, with the drag of the sponges.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import linalg, sparse

from smoskit.attenuation.rule import MemoryRule, lossless_rule, nyquist_factors
from smoskit.backends.devices import NumpyDevice
from smoskit.backends.host import cores_for
from smoskit.backends.portable import PortableStepper
from smoskit.grid.mesh import Mesh
from smoskit.operators.layout import Layout
from smoskit.plan.absorbers import NEEDED, crossing_rates, sponges_with
from smoskit.stepping.scheme import Acquisition, Injection, Scheme
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host

ROUNDS, MARGIN = 32, 1.015
"""From a random start, so many rounds find a mode that stands 1% above the others in frequency, even if it
fills one cell in ten million. The margin covers any that stands out less."""
LEVELS = 512
"""The eigenvalue is rounded up to one of so many an octave, so the order of sums cannot change the step."""
COMPILED = 40_000
"""With more cells than this, compiling the kernels takes less time than it saves."""


class LanczosBound:
    """`scheme_with` makes a scheme from its layers, its rule and its step. The `step` is a first guess."""

    def __init__(
        self, mesh: Mesh, scheme_with: Callable[..., Scheme], step: float, speed: float, limit: float
    ) -> None:
        # The drag is taken to grow as the square of the step, like the rest. So one eigenvalue limits both.
        drag = NEEDED * crossing_rates(mesh, speed) * step
        self._trial = scheme_with(sponges_with(mesh, 0 * drag, drag * limit**2 / 2), lossless_rule(), step)
        self._freed = drag / step**2
        self._found: tuple[float, Host] | None = None

    def highest_frequency(self, rule: MemoryRule, step: float, enough: float, patience: float) -> float:
        """In rad/s. It is found once, and then grows with the modulus that grows most."""
        powers = nyquist_factors(rule.rates, step) @ rule.weights
        moduli = polyval(np.linspace(0, 1, 9), powers)
        if self._found is None:
            elastic = replace(self._trial, rule=replace(lossless_rule(), weights=powers[None]))
            self._found = (MARGIN * _largest_eigenvalue(elastic) ** 0.5 / elastic.step, moduli)
        return float(self._found[0] * np.sqrt(max((moduli / self._found[1]).max(), 1)))

    def freed(self, rule: MemoryRule, step: float, stable_step: float, limit: float) -> Host:
        return self._freed


def _compiled(scheme: Scheme, acquisition: Acquisition, device: NumpyDevice) -> Stepper:
    from smoskit.backends.cpu import CpuStepper

    return CpuStepper(scheme, acquisition, device, cores_for(scheme.layout.tiles.group))


def _noise(layout: Layout, seed: int) -> Host:
    """From −1 to 1. It is SplitMix64's hash of each cell's number, so it does not depend on the ranks."""
    numbers = np.ravel_multi_index(np.ix_(*layout.spans), layout.whole.cells)
    bits = (layout.ndim * numbers + seed + 1).astype(np.uint64)
    for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(shift)
    return np.asarray(bits.view(np.int64) / 2.0**63)


def _largest_eigenvalue(scheme: Scheme) -> float:
    layout, axes = scheme.layout, range(scheme.layout.ndim)
    silent = Injection(np.zeros(0, np.int64), sparse.csr_array((0, 0)), np.zeros((1, 0)))
    setting = (scheme, Acquisition(silent, silent, (), 0, False), NumpyDevice(scheme.dtype))
    stepper = _compiled(*setting) if layout.whole.size > COMPILED else PortableStepper(*setting)
    program = stepper.programs.dragging_probe
    masses = (scheme.volumes((a,)) / layout.spread(scheme.material.buoyancy[a]) for a in axes)
    roots: Host = np.array([np.broadcast_to(np.sqrt(each), layout.cells) for each in masses], scheme.dtype)
    velocity = stepper.fields[(slice(layout.ndim), *layout.interior)]

    def applied(vector: Host) -> Host:
        stepper.fields[layout.ndim : layout.components] = 0
        np.divide(vector, roots, out=velocity)
        stepper.advance(program, 0, len(program))
        return vector - velocity * roots

    def product(one: Host, other: Host) -> float:
        return float(layout.tiles.group.sum(np.vecdot(one, other).sum(dtype=float)))

    vector: Host = np.array([_noise(layout, axis).astype(scheme.dtype) for axis in axes])
    stepper.put_field(0, vector[0])  # so that no cell is taken to be at rest
    earlier, diagonal, beside = 0 * vector, [], [product(vector, vector) ** 0.5]
    for _ in range(ROUNDS):
        vector /= beside[-1]
        image = applied(vector)
        diagonal.append(product(image, vector))
        image -= diagonal[-1] * vector
        image -= beside[-1] * earlier
        earlier, vector = vector, image
        beside.append(product(vector, vector) ** 0.5)
    largest = float(linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
    return float(2 ** (math.ceil(LEVELS * math.log2(largest)) / LEVELS))
