"""Finds the largest stable step from the step itself.

Lanczos's method finds the largest eigenvalue of a drift and a kick, with the drag of the sponges. If all
columns are alike, a few of them stand for the grid.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import linalg

from smoskit.attenuation.rule import MemoryRule, lossless_rule, nyquist_factors
from smoskit.backends.devices import NumpyDevice
from smoskit.backends.host import cores_for
from smoskit.backends.portable import PortableStepper
from smoskit.boundaries import Periodic
from smoskit.boundaries.sponge import Sponge
from smoskit.grid.mesh import Mesh
from smoskit.operators.layout import Layout
from smoskit.plan.absorbers import NEEDED, crossing_rates, sponges_with
from smoskit.stepping.acquisition import Acquisition
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host

ROUNDS, MARGIN = 32, 0.015
"""From a random start, so many rounds find a mode that stands 1% above the others in frequency, even if it
fills one cell in ten million. The margin covers any that stands out less. It falls as the square of the
number of rounds (Kuczyński and Woźniakowski, 1992)."""
MOST_ROUNDS = 400
"""To judge a step that the user gave, the search goes on for up to so many."""
AMPLE = 0.6
"""It ends early once the step is known to be under this share of the stable one."""
LEVELS = 4096
"""The eigenvalue is rounded up to one of so many an octave, so the order of sums cannot change the step."""
COMPILED = 40_000
"""With more cells than this, compiling the kernels takes less time than it saves."""


class StableStep:
    """Finds the stable step of a scheme, whose own step is a first guess at it."""

    def __init__(self, mesh: Mesh, scheme: Scheme) -> None:
        self._mesh, self._scheme, self._limit = mesh, scheme, scheme.splitting.limit
        self._drag = NEEDED * crossing_rates(mesh, scheme.speed) * scheme.step * mesh.edges.sponge
        self._searches: dict[bool, _Search] = {}
        self.freed = self._drag / scheme.step**2
        """This is the drag that the stable step leaves room for where cells are long, at a step of 1."""

    def at(self, rule: MemoryRule, step: float, wanted: float, is_given: bool = False) -> float:
        """Returns the stable step under a rule at some step, as closely as is needed to judge the `wanted`
        one.

        If that `is_given` by the user, the sponges give up as much of their drag as it needs.
        """
        stable = self._found(True, rule, step, wanted, is_given)
        if stable >= wanted or not is_given or not self._drag.any():
            return stable
        if (bare := self._found(False, rule, step, wanted, is_given)) < wanted:
            return bare
        # The largest eigenvalue is convex in the drag, so it lies below the line between these two.
        self.freed = self._drag / self._scheme.step**2 * (wanted**-2 - bare**-2) / (stable**-2 - bare**-2)
        return wanted

    def _found(self, drags: bool, rule: MemoryRule, step: float, wanted: float, closely: bool) -> float:
        """Searches with the moduli of the first rule.

        A later rule counts by the modulus that it raises most.
        """
        powers = nyquist_factors(rule.rates, step) @ rule.weights
        if drags not in self._searches:
            elastic = replace(self._scheme, rule=replace(lossless_rule(), weights=powers[None]))
            self._searches[drags] = _Search(self._with_drag(elastic, self._drag * drags * self._limit**2 / 2))
        search, losses = self._searches[drags], np.linspace(0, 1, 9)
        growth = (polyval(losses, powers) / polyval(losses, search.scheme.rule.weights[0])).max()
        reach = self._limit * self._scheme.step / math.sqrt(max(growth, 1))
        while True:
            least, most = search.bounds()
            if wanted <= AMPLE * reach / most or search.rounds >= (MOST_ROUNDS if closely else ROUNDS):
                return reach / most
            if search.rounds >= ROUNDS and not reach / most < wanted <= reach / least:
                return reach / most
            search.go_on(max(8, search.rounds // 2 * (search.rounds >= ROUNDS)))

    def _with_drag(self, scheme: Scheme, drag: Host) -> Scheme:
        """Takes the drag to grow as the square of the step, like the rest, so that one eigenvalue limits
        both."""
        scheme = replace(scheme, absorbers=sponges_with(self._mesh, 0 * drag, drag) if drag.any() else {})
        lateral, geometry = range(scheme.layout.ndim - 1), scheme.geometry
        differ = geometry.rises or max(scheme.material.buoyancy.shape[1:-1], default=2) > 1
        if differ or scheme.physics.moved or any(geometry.axes[axis].is_closed for axis in lateral):
            return scheme
        # Two columns hold the shortest wave along an axis, which is the fastest, and the uniform one, which
        # stands for a layer's longest cells and so takes the drag.
        narrow = scheme.narrowed(geometry.narrowed(2, Periodic()))
        sides = {axis: Sponge.on_uniform_part(2, drag[axis]) for axis in lateral if drag[axis]}
        return replace(narrow, absorbers=narrow.absorbers | sides)


def noise(layout: Layout, seed: int) -> Host:
    """Returns numbers from −1 to 1. They are SplitMix64's hash of each cell's number, whatever the ranks."""
    numbers = np.ravel_multi_index(np.ix_(*layout.spans), layout.whole.cells)
    bits = (layout.ndim * numbers + seed + 1).astype(np.uint64)
    for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(shift)
    return np.asarray(bits.view(np.int64) / 2.0**63)


def _stepper(scheme: Scheme) -> Stepper:
    setting = (scheme, Acquisition.silent(), NumpyDevice(scheme.dtype))
    if math.prod(scheme.layout.whole.cells) <= COMPILED:
        return PortableStepper(*setting)
    from smoskit.backends.cpu import CpuStepper

    return CpuStepper(*setting, cores_for(scheme.layout.tiles.group))


class _Search:
    """Holds the tridiagonal matrix of Lanczos's method, and adds rows to it when asked."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.rounds = 0
        self._rows = _lanczos(scheme)
        self._entries = list[tuple[float, float]]()
        self.go_on(8)

    def go_on(self, rounds: int) -> None:
        self._entries += [row for _, row in zip(range(rounds), self._rows, strict=False)]
        self.rounds += rounds

    def bounds(self) -> tuple[float, float]:
        """Returns a lower and an upper bound on the highest frequency, in radians a step."""
        diagonal, beside = zip(*self._entries, strict=True)
        largest = float(linalg.eigvalsh_tridiagonal(diagonal, beside[1:])[-1])
        least = 2 ** (math.ceil(LEVELS * math.log2(largest)) / LEVELS / 2)
        return least, least * (1 + MARGIN * (ROUNDS / self.rounds) ** 2)


def _lanczos(scheme: Scheme) -> Iterator[tuple[float, float]]:
    """Yields each entry on the diagonal, with the one before it. It ends if it has seen every mode."""
    layout, velocities, stepper = scheme.layout, scheme.physics.velocities, _stepper(scheme)
    program, velocity = stepper.programs.dragging_probe, stepper.fields[: len(velocities), *layout.interior]
    masses = (scheme.masses(name) for name in velocities)
    roots: Host = np.array([np.broadcast_to(np.sqrt(mass), layout.cells) for mass in masses], scheme.dtype)

    def product(one: Host, other: Host) -> float:
        return float(layout.tiles.group.sum(np.vecdot(one, other).sum(dtype=float)))

    vector: Host = np.array([noise(layout, seed).astype(scheme.dtype) for seed in range(len(velocities))])
    stepper.put_field(next(iter(velocities)), vector[0])  # so that no cell is taken to be at rest
    earlier, beside = 0 * vector, product(vector, vector) ** 0.5
    while beside > 1e-5:
        vector /= beside
        stepper.fields[len(velocities) :] = 0
        np.divide(vector, roots, out=velocity)
        stepper.advance(program, 0, len(program))
        image = vector - velocity * roots
        yield (diagonal := product(image, vector)), beside
        image -= diagonal * vector
        image -= beside * earlier
        earlier, vector, beside = vector, image, product(image, image) ** 0.5
