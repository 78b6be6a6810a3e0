"""From whole fields in the state to those that users ask for, in SI units and on their own grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from smoskit.acquisition.initial import InitialState
from smoskit.acquisition.probes import stress_terms
from smoskit.acquisition.readout import source_stress, unit_of
from smoskit.acquisition.regrid import Regridder
from smoskit.acquisition.shot import ShotPlan
from smoskit.backends.devices import NumpyDevice
from smoskit.case.acquisition.fields import Quantity
from smoskit.operators.arrays import ArrayCells, expanded
from smoskit.operators.layout import oriented, stagger_of
from smoskit.operators.vocabulary import Table
from smoskit.parallel.tiled import joined, tile_of
from smoskit.plan.plan import Plan
from smoskit.stepping.derivatives import Derivatives
from smoskit.stepping.mapped import MappedDerivatives
from smoskit.stepping.spectral import Spectral
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Array, Host

LAG, UPWARDS = 0.003, (5.0, -10.0, 10.0, -5.0, 1.0)
"""Where ε_zz on a free surface lags by more than this, one frame cannot give it, and these weights
extrapolate it."""


def parts_of(stepper: Stepper, quantity: Quantity) -> list[Array]:
    """The arrays on the device that a field is made from, in the computed cells.

    A gradient has the whole motion, and every other field one array.
    """
    layout, table = stepper.layout, stepper.state.displacement if quantity.is_summed else stepper.state.fields
    assert table is not None
    source = stepper.array(table)
    if quantity.is_gradient:
        return [source[(axis, *layout.interior)] for axis in range(layout.ndim)]
    terms = [
        factor * source[(component, *layout.interior)] for component, factor in stress_terms(layout, quantity)
    ]
    return [sum(terms[1:], terms[0]) if terms else stepper.device.zeros(layout.cells)]


class FrameBuilder(NamedTuple):
    plan: Plan
    shot: ShotPlan
    initial: InitialState | None
    regridder: Regridder

    def frame(self, quantity: Quantity, parts: list[Host], time: float) -> Host:
        """From this rank's `parts_of` the field. Where ranks share the grid, it is a tiled array."""
        plan, grid = self.plan, self.plan.case.grid
        values = self._gradient(parts, quantity) if quantity.is_gradient else parts[0]
        values = values * np.float64(unit_of(plan, self.shot, quantity))
        if quantity.kind == "strain" and self.initial:
            values += self.initial.strain(plan, *quantity.axes)
        values = tile_of(
            self.regridder.to_nodes(
                plan.scheme.layout.joined(values), stagger_of(quantity.axes), quantity.sampled_as
            )
        )
        box = plan.case.tiles.box(grid.shape)
        places = [oriented(grid.nodes(axis)[box[axis]], axis, grid.ndim) for axis in range(grid.ndim)]
        values = np.asarray(
            values + source_stress(plan, self.shot, quantity, places, time), plan.scheme.dtype
        )
        frame: Host = joined(values, grid.shape, plan.case.tiles)
        return frame

    def _gradient(self, motion: list[Host], quantity: Quantity) -> Host:
        layout = self.plan.scheme.layout
        stored = np.array(list(map(layout.with_ghosts, motion)))
        slope = partial(self._slope, np.concatenate([stored, 0 * stored[: len(layout.spares)]]))
        parts = [self._strain(slope, *axes) for axes in quantity.stretches(layout.ndim)] or [
            factor * slope(component, axis) for component, factor, axis in quantity.slopes(layout.ndim)
        ]
        return sum(parts[1:], parts[0])

    def _strain(self, slope: Callable[[int, int], Host], a: int, b: int) -> Host:
        layout, ratios = self.plan.scheme.layout, self.plan.phases.surface_ratios
        strain = slope(a, a) if a == b else (slope(a, b) + slope(b, a)) / 2
        if ratios is not None and a == b == layout.ndim - 1:
            ratios = [each[layout.tiles.box(each.shape)] for each in ratios]
            sideways = sum(each.real * slope(axis, axis)[..., :1] for axis, each in enumerate(ratios))
            lag = sum(np.abs(each.imag) for each in ratios) / max(len(ratios), 1)
            from_below = (strain[..., 1 : 1 + len(UPWARDS)] * UPWARDS).sum(axis=-1, keepdims=True)
            strain[..., :1] = np.where(lag > LAG, from_below, -sideways)
        return strain

    def _slope(self, stored: Host, component: int, axis: int) -> Host:
        """By the step's own derivative. On uneven ground the displacement is followed by spare components."""
        scheme, layout = self.plan.scheme, self.plan.scheme.layout
        if scheme.taps is None:
            width = oriented(self.plan.mesh.widths(axis)[int(component != axis)], axis, layout.ndim)
            spectral = Spectral(scheme, np, NumpyDevice(scheme.dtype).upload)
            return np.asarray(spectral.difference(stored, component, axis) / width)

        def array(table: Table) -> Host:
            return stored if table.values is None else expanded(table, layout.cells)

        here, table = ArrayCells(np, cache(array), tuple(map(range, layout.cells))), layout.table(len(stored))
        derivatives = Derivatives(scheme, table)
        if mapping := scheme.mapping:
            scheme = replace(scheme, mapping=replace(mapping, blocks=mapping.blocks.without_slip))
            derivatives = MappedDerivatives(scheme, table)
            derivatives.find_spare(here, component)
            spare = layout.ndim + component
            stored[spare] = layout.with_ghosts(stored[spare][layout.interior])
        return np.asarray(derivatives.slope(here, component, axis) / (self.plan.units.speed * scheme.step))
