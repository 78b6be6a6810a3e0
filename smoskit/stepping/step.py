"""The SMOS step, for any number of dimensions. Every backend runs this code, or kernels printed from it."""

from functools import cached_property, partial

from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.absorbing import Layers, Slopes
from smoskit.stepping.derivatives import Derivatives
from smoskit.stepping.hook import StepHook
from smoskit.stepping.memory import Memory
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.state import State


class Substep:
    """A kick or a drift by a fraction of the step."""

    def __init__(
        self,
        scheme: Scheme,
        state: State,
        derivatives: Derivatives,
        fraction: float,
        layers: Layers,
        hook: StepHook,
    ):
        self.scheme, self.layout, layout = scheme, scheme.layout, scheme.layout
        self.state, self.derivatives, self.buoyancy = state, derivatives, scheme.material.buoyancy
        self.fraction = layout.constants([fraction], scheme.dtype)[0]
        self._memory = partial(Memory, scheme, state.memory, fraction, hook)
        self.layers, self.hook = layers, hook
        self.below_surface: Table | None = None
        if scheme.surface:
            self.below_surface = layout.profile(layout.ndim - 1, [scheme.below_surface], scheme.dtype)

    @cached_property
    def memory(self) -> Memory:
        """Only a drift has any, and only a drift's fraction is sure to keep it finite."""
        return self._memory()

    def kick(self, here: Cells) -> None:
        """∂v/∂t = (div σ)/ρ"""
        axes, stress = range(self.layout.ndim), self.layout.stress
        slopes = self.slopes(here, of_velocity=False)
        for a in axes:
            force = sum(slopes[stress(a, b), b] for b in axes if b == a or self.layout.solid)
            self.add(here, a, here[self.fraction] * here[self.buoyancy[a]] * force)

    def drift(self, here: Cells) -> None:
        """∂Φⱼ/∂t = sym ∇v − sⱼ Φⱼ and σ = Σ wⱼ Φⱼ, where the weights are moduli or matrices of them."""
        layout, memory = self.layout, self.memory
        slopes = self.slopes(here, of_velocity=True)
        stretching = [slopes[a, a] for a in range(layout.ndim)]
        resist = memory.stresses if self.scheme.material.stiffness else self._isotropic
        for a, change in enumerate(resist(here, stretching)):
            self.add(here, layout.stress(a, a), change)
        for a, b in layout.pairs:
            self.add(here, layout.stress(a, b), memory.shear(here, a, b, slopes[a, b] + slopes[b, a]))
        self.follow_velocity(here)

    def _isotropic(self, here: Cells, stretching: list[Value]) -> list[Value]:
        """The changes of the normal stresses, from the bulk strain and the deviators."""
        layout, memory = self.layout, self.memory
        below_surface = here[self.below_surface[0]] if self.below_surface else 1.0
        swelling = sum(stretching[:-1]) + stretching[-1] * below_surface
        mean = vertical = memory.bulk(here, swelling)
        changes = []
        for a in range(layout.normals - 1):
            deviator = 2 * memory.shear(here, a, a, stretching[a] - swelling / layout.ndim)
            changes.append(mean + deviator)
            vertical = vertical - deviator
        return [*changes, vertical * below_surface]

    def follow_velocity(self, here: Cells) -> None:
        """What else a drift does while the velocity stands still."""
        self.layers.feel(here, self.state.fields)
        if displacement := self.state.displacement:
            for a in range(self.layout.ndim):
                here[displacement[a]] += here[self.fraction] * here[self.state.fields[a]]

    def slopes(self, here: Cells, of_velocity: bool) -> Slopes:
        """The derivatives of the velocity or of the stress, as the absorbing layers stretch them."""
        keys = [key for key in self.layout.slopes if (key[0] < self.layout.ndim) == of_velocity]
        return self.layers.stretch(here, {key: self.slope(here, *key) for key in keys})

    def slope(self, here: Cells, component: int, axis: int) -> Value:
        """A derivative. One of those that make a strain also carries the strain's load."""
        layout, value = self.layout, self.derivatives.slope(here, component, axis)
        if (
            component <= axis < layout.normals
            and (number := layout.stress(component, axis) - layout.ndim) < layout.loaded
        ):
            return value + here[self.state.fields[layout.loads[number]]]
        return value

    def add(self, here: Cells, component: int, change: Value) -> None:
        """A field gains a change, and loses what the absorbing layers take."""
        field = self.state.fields[component]
        here[field] = self.layers.damp(here, component, here[field] + change)
