"""Whole fields on the user's grid, interpolated linearly between steps. Taking them never changes the run."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from smoskit.backend import NumpyDevice
from smoskit.engine.readout import source_stress, unit_of
from smoskit.model.fields import Quantity, quantities
from smoskit.plan.initial import InitialState
from smoskit.plan.plan import Plan
from smoskit.plan.probes import stagger_of, stress_terms
from smoskit.plan.regrid import Regridder
from smoskit.plan.shot import ShotPlan
from smoskit.scheme.derivatives import derivative_of
from smoskit.scheme.layout import oriented
from smoskit.scheme.stepper import Stepper
from smoskit.typing import Array, Host

FrameSink = Callable[[str, int, Host], None]
"""Takes a field's name, the snapshot's number and its values."""


def snapshot_times(plan: Plan) -> Host:
    snapshots = plan.case.snapshots
    return snapshots.schedule(plan.case.time.duration) if snapshots else np.zeros(0)


class Camera:
    def __init__(
        self, plan: Plan, shot: ShotPlan, stepper: Stepper, initial: InitialState | None, sink: FrameSink
    ) -> None:
        self._plan, self._shot, self._stepper, self._initial, self._sink = plan, shot, stepper, initial, sink
        self._layout = plan.mesh.layout
        self._times = snapshot_times(plan)
        self._regridder = Regridder(plan)
        self._quantities = {name: quantities(self._layout.ndim)[name] for name in plan.case.pictured}
        self.earlier: dict[str, Host] = {}
        """Fields of the step before, which wait for the next to be interpolated with."""
        self._due: dict[int, dict[str, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
        self._kept: dict[int, set[str]] = defaultdict(set)
        for name, quantity in self._quantities.items():
            lead = plan.scheme.splitting.velocity_lead * (quantity.kind == "velocity")
            for number, place in enumerate(self._times / plan.scheme.step - lead):
                step = math.ceil(place - 1e-6)
                self._due[step][name].append((number, step - place))
                if step - place > 1e-6:
                    self._kept[step - 1].add(name)
        if any(quantity.kind in ("displacement", "strain") for quantity in self._quantities.values()):
            stepper.state.displacement = stepper.device.zeros((self._layout.ndim, *self._layout.shape))

    def observe(self, step: int) -> None:
        if step not in self._due and step not in self._kept:
            return
        due, kept = self._due.get(step, {}), self._kept.get(step, set())
        current = {name: self._field(self._quantities[name]) for name in {*due, *kept}}
        for name, frames in due.items():
            for number, back in frames:
                values = (
                    current[name] if back <= 1e-6 else (1 - back) * current[name] + back * self.earlier[name]
                )
                self._sink(name, number, self._finished(self._quantities[name], values, self._times[number]))
        self.earlier = {name: current[name] for name in kept}

    def _field(self, quantity: Quantity) -> Host:
        """On the computed cells, in the state's units."""
        layout, state, download = self._layout, self._stepper.state, self._stepper.device.download
        if quantity.kind == "strain":
            return self._strain(download(state.displacement), *quantity.axes)
        source: Array = state.displacement if quantity.kind == "displacement" else state.fields
        terms = (
            factor * download(source[component, ...])[layout.interior]
            for component, factor in stress_terms(layout, quantity)
        )
        return sum(terms, start=np.zeros(layout.cells))

    def _strain(self, displacement: Host, a: int, b: int) -> Host:
        layout, scheme, ratio = self._layout, self._plan.scheme, self._plan.phases.surface_ratio
        derivative = derivative_of(scheme, np, NumpyDevice(scheme.dtype).upload)

        def slope(component: int, axis: int) -> Host:
            sheared = component != axis
            mask = (
                scheme.material.mask[layout.pair(a, b)]
                if sheared and scheme.material.mask is not None
                else None
            )
            width = oriented(self._plan.mesh.widths(axis)[int(sheared)], axis, layout.ndim)
            return np.asarray(derivative(displacement[component], axis, sheared, mask) / width)

        strain = slope(a, a) if a == b else (slope(a, b) + slope(b, a)) / 2
        if ratio is not None and a == b == layout.ndim - 1:
            strain[..., :1] = -ratio * sum(slope(axis, axis)[..., :1] for axis in range(a))
        return strain

    def _finished(self, quantity: Quantity, values: Host, time: float) -> Host:
        plan, grid = self._plan, self._plan.case.grid
        values = values * unit_of(plan, self._shot, quantity)
        if quantity.kind == "strain" and self._initial:
            values += self._initial.strain(plan, *quantity.axes)
        stagger = stagger_of(quantity.axes)
        values = self._regridder.to_nodes(values, stagger, quantity.kind)
        places = [oriented(grid.nodes(axis), axis, grid.ndim) for axis in range(grid.ndim)]
        return np.asarray(
            values + source_stress(plan, self._shot, quantity, places, time), dtype=plan.scheme.dtype
        )
