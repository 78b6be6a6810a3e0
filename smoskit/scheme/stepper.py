"""The contract that every kernel family meets, and the parts that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from smoskit.scheme.coefficients import Acquisition, FourierSampling, Scheme
from smoskit.typing import Array, Host


class Device(Protocol):
    """Where arrays live."""

    xp: Any

    def upload(self, values: Host) -> Array:
        """A host array on the device, with real and complex numbers in the run's precision."""

    def download(self, array: Array) -> Host: ...

    def address(self, array: Array) -> int: ...

    def zeros(self, shape: tuple[int, ...], aligned_at: int = 0) -> Array: ...


@dataclass
class State:
    """All that changes during a run. A kernel family lays out `memory` and `absorbed` as suits it."""

    fields: Array
    memory: list[Array]
    absorbed: list[Array]
    records: list[Array]
    """For each recorded field, a row of receivers for the start and for each step."""
    displacement: Array | None = None

    def arrays(self) -> list[Array]:
        extra = [] if self.displacement is None else [self.displacement]
        return [self.fields, *self.memory, *self.absorbed, *self.records, *extra]


class Stepper(ABC):
    """Advances a state by kicks and drifts. `substep` is the row of the sources' series to add."""

    state: State

    def __init__(self, scheme: Scheme, acquisition: Acquisition, device: Device) -> None:
        self.scheme, self.layout, self.device, self.xp = scheme, scheme.layout, device, device.xp
        layout = scheme.layout
        self.state = State(
            fields=device.zeros((layout.components, *layout.shape), aligned_at=layout.ghosts),
            memory=[],
            absorbed=[],
            records=[
                device.zeros((acquisition.steps + 1, len(receivers))) for receivers in acquisition.receivers
            ],
        )
        self._fourier = {
            index: [
                (component, [device.upload(part) for part in weights])
                for component, weights in receivers.terms
            ]
            for index, receivers in enumerate(acquisition.receivers)
            if isinstance(receivers, FourierSampling)
        }

    def kick(self, fraction: float, substep: int) -> None:
        self.advance_velocity(fraction)
        self.inject(0, substep)
        self.wrap(slice(0, self.layout.ndim))

    def drift(self, fraction: float, substep: int) -> None:
        if fraction:
            self.advance_stress(fraction)
            if self.state.displacement is not None:
                self.state.displacement += fraction * self.state.fields[: self.layout.ndim, ...]
        self.inject(1, substep)
        self.wrap(slice(self.layout.ndim, self.layout.components))

    def record(self, row: int) -> None:
        for index, records in enumerate(self.state.records):
            if index in self._fourier:
                for component, weights in self._fourier[index]:
                    records[row, :] += self._weighted_sum(component, weights)
            else:
                self.sample(index, row)

    def _weighted_sum(self, component: int, weights: list[Array]) -> Array:
        """Σ f[i, j, …] w₀[i, r] w₁[j, r] … for each receiver r."""
        values = self.state.fields[(component, *self.layout.interior)] @ weights[-1]
        for factor in reversed(weights[:-1]):
            values = self.xp.sum(values * factor, axis=-2)
        return values

    @abstractmethod
    def advance_velocity(self, fraction: float) -> None:
        """∂v/∂t = (div σ)/ρ."""

    @abstractmethod
    def advance_stress(self, fraction: float) -> None:
        """∂Φⱼ/∂t = sym ∇v − sⱼ Φⱼ exactly, and σ = Σ wⱼ Φⱼ."""

    @abstractmethod
    def set_layers(self, late: bool) -> None:
        """Take up the absorbing layers' coefficients for early or late in a run."""

    @abstractmethod
    def inject(self, kind: int, substep: int) -> None:
        """Add the forces (kind 0) or the moments (kind 1)."""

    @abstractmethod
    def wrap(self, components: slice) -> None:
        """Refresh the ghosts of periodic axes."""

    @abstractmethod
    def sample(self, index: int, row: int) -> None:
        """Fill one row of the records of one field."""

    @abstractmethod
    def set_memory(self, mode: int, term: int, values: Host) -> None:
        """Set one memory variable in every computed cell. Mode 0 is the bulk strain."""
