"""The state at t = 0.

An initial stress is taken to be what is left of a strain ε applied `age` seconds earlier, so each memory
variable starts from Φⱼ = ε exp(−sⱼ age). This is the paper's consistent initial memory, with its hidden
unit of time made a parameter, and with the rule's own relaxation in place of the exact one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smoskit.acquisition.curvilinear import regridder_of
from smoskit.case.acquisition.fields import quantities
from smoskit.case.case import Case
from smoskit.case.medium.voigt import reciprocal
from smoskit.case.properties import refuse_cells
from smoskit.grid.rock import Rock
from smoskit.parallel.tiled import tile_of
from smoskit.plan.plan import Plan
from smoskit.stepping.compliance import Compliance
from smoskit.typing import Host


@dataclass(frozen=True)
class InitialState:
    """On this rank's computed cells, with stress in pascals."""

    fields: dict[int, Host]
    """By component."""
    modes: list[Host]
    """The strain of each mode, times the typical modulus, in `Layout.mode` order. Empty without stress."""
    remaining: Host
    """exp(−sⱼ age) for each decaying term."""
    shears: list[Host]
    """2ε of each pair of axes, likewise, at its own points. The modes of a tilted medium lie elsewhere."""

    def strain(self, plan: Plan, a: int, b: int) -> Host | float:
        layout = plan.mesh.layout
        if not self.modes or (a != b and not layout.solid):
            return 0.0
        if a != b:
            return self.shears[layout.pair(a, b)] / 2 / plan.units.modulus
        if plan.scheme.material.stiffness:
            return self.modes[a] / plan.units.modulus
        deviators = [self.modes[layout.mode(axis, axis)] for axis in range(layout.normals - 1)]
        deviator = deviators[a] if a < len(deviators) else -sum(deviators)
        return (self.modes[0] / layout.ndim + deviator) / plan.units.modulus


def initial_size(plan: Plan) -> float:
    """The largest initial value, as a stress."""
    given = plan.case.initial.fields if plan.case.initial else {}
    return max(
        (
            np.abs(values).max() * (plan.units.impedance if name[0] == "v" else 1)
            for name, values in given.items()
        ),
        default=0,
    )


def _stresses(case: Case) -> dict[tuple[int, ...], Host | float]:
    assert case.initial is not None
    given = case.initial.fields
    table = {
        quantity.axes: name
        for name, quantity in quantities(case.grid.ndim).items()
        if quantity.kind == "stress"
    }
    return {
        (a, b): given.get(name, 0.0) - (given.get("pressure", 0.0) if a == b else 0.0)
        for (a, b), name in table.items()
    }


def refuse_shear_in_fluid(case: Case) -> None:
    if not case.initial or case.grid.ndim == 1:
        return
    rock, stresses = Rock.of(case), _stresses(case)
    fluid = rock.at_nodes(rock.vs == 0)
    slack = 1e-6 * max(np.abs(values).max() for values in stresses.values())
    for (a, b), values in stresses.items():
        wrong = fluid & (np.abs(values - (stresses[0, 0] if a == b else 0)) > slack)
        rule = "a fluid holds only equal normal stresses. Give `pressure` there"
        refuse_cells(
            f"initial.s{case.grid.axes[a]}{case.grid.axes[b]}",
            np.broadcast_to(values, wrong.shape),
            wrong,
            rule,
        )


def initial_state(plan: Plan) -> InitialState | None:
    case, layout, scheme = plan.case, plan.scheme.layout, plan.scheme
    if not case.initial:
        return None
    regridder, given, ndim = regridder_of(plan), case.initial.fields, layout.ndim

    def on_cells(values: Host | float, stagger: tuple[int, ...]) -> Any:
        return tile_of(regridder.from_nodes(values, stagger))

    fields = {
        axis: plan.units.impedance * on_cells(given[f"v{name}"], (axis,))
        for axis, name in enumerate(case.grid.axes)
        if f"v{name}" in given
    }
    remaining = np.exp(-scheme.rule.rates * (case.initial.age or case.time.duration))
    stresses = _stresses(case)
    if not any(np.any(values) for values in stresses.values()):
        return InitialState(fields, [], remaining[1:], [])
    bulk, *shear = scheme.material.combined(layout, scheme.rule, remaining)
    normal = [on_cells(stresses[a, a], ()) for a in range(ndim - layout.normals, ndim)]
    # On a free surface there is no σ_zz, and so in a fluid no stress at all.
    normal = [each * np.maximum(scheme.below_surface, shear[0] > 0) for each in normal[:-1]] + [
        normal[-1] * scheme.below_surface
    ]
    tangential = [
        on_cells(stresses[tuple(sorted(pair))], pair) * (modulus > 0)
        for pair, modulus in zip(layout.pairs, shear[1:], strict=True)
    ]
    fields |= dict(enumerate(normal + tangential, start=ndim))
    shears = [stress * reciprocal(modulus) for stress, modulus in zip(tangential, shear[1:], strict=True)]
    if scheme.material.stiffness:
        modes, coupled = Compliance(scheme, remaining).strains(normal + tangential * layout.tilted)
        return InitialState(fields, modes + shears * (not coupled), remaining[1:], coupled or shears)
    mean = sum(normal) / len(normal)
    modes = [mean * reciprocal(bulk), *((stress - mean) * reciprocal(2 * shear[0]) for stress in normal[:-1])]
    return InitialState(fields, modes + shears, remaining[1:], shears)
