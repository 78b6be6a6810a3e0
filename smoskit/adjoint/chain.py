"""From small changes of the parameters to those of the step's coefficients, and back.

The plan's own averages are run on `TapedArray` arrays, a few coefficients at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse

from smoskit.adjoint.autodiff import TapedArray, cotangents, recomputed, tangents, value_of
from smoskit.adjoint.parameters import LOSSES, Values, key_of
from smoskit.adjoint.scattering import Name, Varied
from smoskit.case.medium.elasticity import Elasticity
from smoskit.case.medium.material import PROPERTIES
from smoskit.case.medium.voigt import MODES, reciprocal
from smoskit.grid.material import averages_of, node_moduli, shear_moduli
from smoskit.grid.rock import Rock
from smoskit.grid.stiffness import Averages, blend_of, laws_of
from smoskit.grid.window import Window
from smoskit.operators.interpolation import apply_along
from smoskit.plan.plan import Plan
from smoskit.stepping.scheme import P_MODULUS, S_MODULUS, SHEAR_MODULI
from smoskit.typing import Host

Link = tuple[Any, Name, Callable[[], Any]]
"""An array that the averages give; a coefficient; and the factor, of which the real part counts, between
their changes. Besides those of `scheme.scattering`, there are ("ratio", axis, lagging) for a free surface."""
Batch = tuple[slice, list[Link]]
"""In a part of the first axis."""


def varied_of(plan: Plan, names: tuple[str, ...]) -> Varied:
    """P alone leaves the shear moduli of isotropic nodes as they are."""
    only_p = (
        set(names) <= {"vp", "inverse_qp"}
        and not plan.case.medium.layers
        and not plan.scheme.material.stiffness
    )
    return Varied(plan.scheme, shears=not only_p, density="rho" in names)


class _Elasticity(Elasticity):
    def shears(self, frequency: float) -> Host:
        """Turning a stiffness takes hundreds of steps, too many to remember for a whole grid."""
        table, modes = self.tables[0], range(self.ndim, len(MODES[self.ndim]))
        keys = [key for key, each in table.items() if isinstance(each, TapedArray)]
        if not keys or "stiffness.c33" in table:  # which does not depend on the density
            return super().shears(frequency)

        def of(part: slice, values: Any) -> Host:
            own = {
                key: each[part] if np.ndim(each) else each for key, each in table.items() if key not in keys
            }
            matrix = self.of(own | {key: values[number] for number, key in enumerate(keys)}, frequency)
            return np.stack([np.broadcast_to(matrix[mode, mode], values.shape[1:]) for mode in modes])

        def slab(part: slice) -> Any:
            values: Any = np.stack([table[key][part] for key in keys])
            return recomputed(partial(of, part), values)

        return np.concatenate(list(map(slab, self.slabs())), axis=1)


class Chain:
    """Parameters have the shape of the grid, or a value for each layer that it reaches.

    Coefficients are those of this rank's cells, which depend on a window of the nodes.
    """

    def __init__(self, plan: Plan, names: tuple[str, ...], varied: Varied) -> None:
        self._plan, self._varied, self._layout = plan, varied, plan.scheme.layout
        self._window, self._gammas = Window.of(Rock.of(plan.case), plan.mesh), Rock.of(plan.case).gammas
        rock, self._mesh, old = self._window.rock, self._window.mesh, self._window.rock.elasticity
        self._shape, self._layered = old.shape if old.layered else self._mesh.grid.shape, old.layered

        def start(name: str) -> Host:
            own = np.array([table[key_of(name)] for table in old.tables], float)
            own = own if old.layered else np.broadcast_to(own[0], self._shape)
            return np.where(own > 0, own, np.inf) if name in LOSSES else own  # a fluid may hold any Qs

        self._inputs = {name: TapedArray(start(name)) for name in names}
        own: dict[str, Any] = {key_of(name): each for name, each in self._inputs.items()}
        tables = [
            table | {key: each[number] if old.layered else each for key, each in own.items()}
            for number, table in enumerate(old.tables)
        ]
        elasticity = _Elasticity(tables, old.layered, old.ndim, old.reference_frequency, old.allowance)
        plain: dict[str, Any] = {key: np.broadcast_to(getattr(rock, key), self._shape) for key in PROPERTIES}
        stated = any("stiffness.c33" in table for table in old.tables)
        if plan.scheme.material.stiffness or stated:  # the speeds then only tell fluid from solid
            own = {key: each for key, each in own.items() if key == "rho"}
        if stated and "rho" in own and not plan.scheme.material.stiffness:  # the moduli stay as they are
            own |= {key: plain[key] * np.sqrt(plain["rho"] / own["rho"]) for key in ("vp", "vs")}
        self._rock = replace(
            rock, elasticity=elasticity, **plain | {key: own[key] for key in own if key in PROPERTIES}
        )

    def forward(self, changes: Values) -> dict[Name, Host]:
        """On the computed cells, with one entry along any axis on which they do not depend."""
        seeds = {
            self._inputs[name].node: each if self._layered else self._window.take(each)
            for name, each in changes.items()
        }
        pieces: dict[Name, dict[int | None, Host]] = {}
        for part, links in self._batches():
            for (_, name, factor), change in zip(
                links, tangents([each[0] for each in links], seeds), strict=True
            ):
                own = pieces.setdefault(name, {})
                own[part.start] = own.get(part.start, 0) + (factor() * change).real
        return {name: self._spread(np.concatenate(list(own.values()))) for name, own in pieces.items()}

    def back(self, sums: Callable[[Name], Host]) -> Values:
        """The transpose of `forward`."""
        totals = {each.node: np.zeros(self._shape) for each in self._inputs.values()}
        folded: dict[Name, Host] = {}
        for part, links in self._batches():
            own: dict[int, tuple[TapedArray, Any]] = {}
            for array, name, factor in links:
                if name not in folded:
                    folded[name] = self._folded(sums(name), array.shape, is_whole=part.start is None)
                total = own.get(id(array), (array, 0))[1] + factor() * folded[name][part]
                own[id(array)] = (array, total)
            cotangents(own.values(), totals)
            folded = {} if part.start is None else folded
        added = self._layout.tiles.group.sum if self._layered else self._window.give_back
        return {name: added(totals[each.node]) for name, each in self._inputs.items()}

    def _entries(self, axis: int, size: int) -> Host:
        """Of the computed cells along a lateral axis, in an array of the averages that has this size."""
        mesh = self._mesh
        first = mesh.margins[axis][0] - (size - mesh.grid.shape[axis])
        return np.clip(np.arange(self._layout.cells[axis]) - first, 0, size - 1)

    def _spread(self, values: Host) -> Host:
        for axis, size in enumerate(values.shape[:-1]):
            values = values.take(self._entries(axis, size), axis) if size > 1 else values
        return values

    def _folded(self, values: Host, shape: tuple[int, ...], is_whole: bool) -> Host:
        for axis, size in enumerate(shape[:-1]):
            size = size if axis or is_whole else self._mesh.grid.shape[0]
            entries = self._entries(axis, size)
            sums = sparse.csr_array(
                (np.ones(len(entries)), (entries, range(len(entries)))), (size, len(entries))
            )
            values = apply_along(sums, values, axis)
        return values

    def _batches(self) -> Iterator[Batch]:
        averages, stiffness = (
            averages_of(self._rock, self._mesh, self._plan.band),
            self._plan.scheme.material.stiffness,
        )
        nodes = self._anisotropic(averages) if stiffness else self._isotropic(averages)
        for source in (nodes, self._between_nodes(averages)):
            for part, links in source:
                if links := [link for link in links if isinstance(link[0], TapedArray)]:
                    yield part, links

    def _isotropic(self, averages: Averages) -> Iterator[Batch]:
        p_modulus, s_modulus, ratios = node_moduli(averages, self._mesh)
        share, floor = self._layout.shear_share * self._layout.solid, self._plan.scheme.material.bulk_floor
        p_law, s_law = _Law(self._plan, self._gammas, p_modulus), _Law(self._plan, self._gammas, s_modulus)
        links = self._ratios(ratios or [])
        for term in range(1 + self._plan.scheme.rule.terms):

            def bulk(law: _Law, factor: float, term: int = term) -> Callable[[], Host]:
                return lambda: (
                    factor * law.slope(term) * (p_law.weight(term) - share * s_law.weight(term) >= floor)
                )

            name = ("modulus", P_MODULUS, term)
            links += [(p_modulus, name, bulk(p_law, 1)), (s_modulus, name, bulk(s_law, -share))]
        yield slice(None), links + s_law.links(S_MODULUS) * (("modulus", S_MODULUS) in self._varied.weights)

    def _anisotropic(self, averages: Averages) -> Iterator[Batch]:
        plan = self._plan
        assert plan.tolerance is not None
        blend, solid = (
            blend_of(Rock.of(plan.case), plan.band, plan.tolerance),
            value_of(node_moduli(averages, self._mesh)[1]) != 0,
        )
        weights, shape = plan.scheme.rule.weights_at(blend.losses), self._mesh.grid.shape
        solid = solid[tuple(slice(-size, None) for size in shape[:-1])]
        for part in averages.slabs() if not averages.uniform_rows else [slice(None)]:
            laws, ratios = laws_of(averages, self._mesh, blend, part, solid[part], plan.units.modulus)
            links: list[Link] = [
                (values, ("entry", *entry, term), weight.item)
                for law, column in zip(laws, weights.T, strict=True)
                for entry, values in law.items()
                for term, weight in enumerate(column)
            ]
            yield part, links + self._ratios(ratios)

    def _between_nodes(self, averages: Averages) -> Iterator[Batch]:
        plan, varied, whole = self._plan, self._varied, slice(None)
        wanted = varied.pairs or ("modulus", SHEAR_MODULI) in varied.weights
        moduli = shear_moduli(averages, self._mesh, bool(plan.scheme.material.stiffness)) if wanted else ()
        for pair, modulus in enumerate(moduli):
            if varied.pairs:
                yield whole, [(modulus, ("root", pair), (reciprocal(value_of(modulus)) / 2).view)]
            else:
                yield whole, _Law(plan, self._gammas, modulus).links(SHEAR_MODULI + pair)
        for axis in varied.axes:
            density = averages.density(axis)
            yield whole, [(density, ("density", axis), reciprocal(value_of(density)).view)]

    def _ratios(self, ratios: list[Host]) -> list[Link]:
        return [
            (ratio, ("ratio", axis, lagging), partial(complex, -1j if lagging else 1))
            for axis, ratio in enumerate(ratios)
            for lagging in (False, True)
        ]


class _Law:
    """The weight of each term of a complex modulus: its size, times a polynomial in its phase."""

    def __init__(self, plan: Plan, gammas: tuple[float, float], modulus: Host) -> None:
        self._modulus, self._rule, values = modulus, plan.scheme.rule, value_of(modulus)
        self._per_radian = 1 / (np.pi * (gammas[1] - gammas[0])) if gammas[1] > gammas[0] else 0.0
        self._loss = np.clip((np.angle(values) - np.pi * gammas[0]) * self._per_radian, 0, 1)
        self._size = np.abs(values) / plan.units.modulus
        self._relative = self._size * reciprocal(values)

    def weight(self, term: int) -> Host:
        return self._size * polyval(self._loss, self._rule.weights[term])

    def slope(self, term: int) -> Host:
        """δz/z has the relative change of size as its real part, and the change of phase as its other."""
        powers = self._rule.weights[term]
        return self._relative * (
            polyval(self._loss, powers) - 1j * self._per_radian * polyval(self._loss, polyder(powers))
        )

    def links(self, row: int) -> list[Link]:
        terms = range(1 + self._rule.terms)
        return [(self._modulus, ("modulus", row, term), partial(self.slope, term)) for term in terms]
