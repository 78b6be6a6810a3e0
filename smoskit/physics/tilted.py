"""Declares a solid whose stiffness couples strains that lie at different places.

Each shear strain is scaled by the root of its modulus, to g, and moved to the nodes by P, one axis at a
time. There the whole stiffness C acts, scaled so that its shears have the modulus 1. The energy is

    |g|² − |P g|² + (ε, P g)ᵀ C (ε, P g),

where ε has the stretches. P makes no field larger, so this is positive however the medium jumps. And the
elastic shear cancels between the last two terms, so only the coupling and the loss feel the error of P.
"""

from functools import partial

from smoskit.operators.vocabulary import Cells, Update, Value
from smoskit.physics.upright import Upright
from smoskit.stepping.physics import Mode, Traits
from smoskit.stepping.step import Substep

TO_NODES, FROM_NODES = True, False


class Tilted(Upright):
    def __init__(self, ndim: int) -> None:
        super().__init__(ndim)
        self.modes = {stress: Mode({stress: 1}) for stress in self.strains}
        self.relays = tuple(f"{stage}_{shear}" for stage in ("scaled", "halfway") for shear in self.moduli)

    @classmethod
    def suits(cls, traits: Traits) -> bool:
        return traits.tilted

    def drift(self, substep: Substep) -> list[tuple[Update, tuple[str, ...]]]:
        """Returns five passes, because a move reads what the pass before wrote in other cells."""
        drift = _Drift(substep)
        scaled = self.relays[: len(self.moved)]
        halfway = self.relays[len(self.moved) :]
        return [
            (drift.shear, scaled),
            (partial(drift.relay, TO_NODES), halfway),
            (drift.resist, scaled),
            (partial(drift.relay, FROM_NODES), halfway),
            (drift.finish, tuple(self.strains)),
        ]


class _Drift:
    def __init__(self, substep: Substep) -> None:
        self._substep, self._fields, self._physics = substep, substep.state.fields, substep.scheme.physics
        self._roots, self._geometry = substep.scheme.material.roots, substep.scheme.geometry

    def shear(self, here: Cells) -> None:
        """Finds g, and adds the stress of the term |g|²."""
        substep = self._substep
        for shear, rate in substep.strain_rates(here, self._physics.moved).items():
            rate, root = substep.hook.sheared(here, shear, rate), here[self._roots[shear]]
            here[self._fields[f"scaled_{shear}"]] = root * rate * self._size(here, shear)
            self._add(here, shear, here[substep.fraction] * root * root * rate, first=True)

    def relay(self, to_nodes: bool, here: Cells) -> None:
        """Makes the first half of P, or of its transpose."""
        for shear in self._physics.moved:
            here[self._fields[f"halfway_{shear}"]] = self._moved(here, "scaled", shear, to_nodes)

    def resist(self, here: Cells) -> None:
        """Applies C at the nodes, and leaves what the shears are to get back from there."""
        substep, physics = self._substep, self._physics
        stretches = [stress for stress in physics.strains if stress not in physics.moved]
        size = self._size(here, stretches[0])
        shears = {
            shear: self._moved(here, "halfway", shear, TO_NODES) * (1 / size) for shear in physics.moved
        }
        changes = substep.memory.stresses(here, substep.strain_rates(here, stretches) | shears)
        for stretch in stretches:
            substep.add(here, stretch, changes[stretch])
        for shear, rate in shears.items():
            here[self._fields[f"scaled_{shear}"]] = size * (changes[shear] - here[substep.fraction] * rate)
        substep.follow_velocity(here)

    def finish(self, here: Cells) -> None:
        """Makes the second half of the transpose of P, and adds the result to the shear stresses."""
        for shear in self._physics.moved:
            change = here[self._roots[shear]] * self._moved(here, "halfway", shear, FROM_NODES)
            self._add(here, shear, change / self._size(here, shear), first=False)

    def _moved(self, here: Cells, stage: str, shear: str, to_nodes: bool) -> Value:
        axis = self._physics.staggers[shear][stage == "halfway"]
        return self._substep.derivatives.moved(here, f"{stage}_{shear}", axis, to_nodes)

    def _add(self, here: Cells, shear: str, change: Value, first: bool) -> None:
        self._substep.add(here, shear, self._substep.hook.stressed(here, shear, change, first))

    def _size(self, here: Cells, stress: str) -> Value:
        return self._geometry.root_of_volume(self._physics.staggers[stress]).at(here)
