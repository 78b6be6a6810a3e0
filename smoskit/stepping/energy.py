"""The energy that the discrete scheme conserves, in the state's units.

Without loss, a step is a matrix [[a, b], [−c, a]] on the velocity and stress of each mode of frequency θ, and
so conserves (c v² + b σ²)/2θ. Both c/θ and b/θ are polynomials in θ² that start from 1: the true energy, and
small terms that depend on the splitting. θ² itself is an operator: a drift and then a kick, negated.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from smoskit.attenuation.rule import nyquist_factors
from smoskit.case.medium.voigt import reciprocal
from smoskit.stepping.compliance import Compliance, matrix_of, times
from smoskit.stepping.scheme import P_MODULUS, S_MODULUS, Scheme
from smoskit.stepping.splitting import Splitting
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host

Velocity = list[Host]


@cache
def _polynomials(splitting: Splitting) -> tuple[Host, Host]:
    """The coefficients of c/θ and of b/θ."""
    theta, closing = Polynomial([0, 1]), splitting.closing_kick
    kicks = [splitting.kicks[0] - closing, *splitting.kicks[1:], closing]

    def stepped(velocity: Polynomial, stress: Polynomial) -> tuple[Polynomial, Polynomial]:
        for kick, drift in zip(kicks, [*splitting.drifts, 0], strict=True):
            velocity = velocity - kick * theta * stress
            stress = stress + drift * theta * velocity
        return velocity, stress

    one, none = Polynomial([1]), Polynomial([0])
    return stepped(one, none)[1].trim(1e-14).coef[1::2], -stepped(none, one)[0].trim(1e-14).coef[1::2]


class Energy:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._layout = scheme, scheme.layout

    def kinetic(self, velocity: Velocity, rate: Velocity, squared: Callable[[Velocity], Velocity]) -> float:
        """With the splitting's terms. `rate` is what a whole kick adds, and `squared` applies θ²."""
        of_velocity, of_stress = _polynomials(self._scheme.splitting)
        total = 0.0
        for vector, powers in ((velocity, of_velocity), (rate, of_stress[1:])):
            image = vector
            for power, factor in enumerate(powers):
                image = squared(image) if power else image
                total += factor * self._product(vector, image)
        return total / 2

    def elastic(self, stepper: Stepper) -> float:
        """½ Σ wⱼ Φⱼ², with each term as the exact drift weighs it, and the elastic strain found from σ."""
        layout = self._layout
        stress = {
            component: stepper.get(stepper.state.fields, component)[layout.interior].astype(float)
            for component in range(layout.ndim, layout.components)
        }
        resist = self._anisotropic if self._scheme.material.stiffness else self._isotropic
        total = resist(stepper, list(stress.values()))
        for pair in () if layout.tilted else layout.pairs:
            total += self._stored(stepper, {layout.mode(*pair): stress[layout.stress(*pair)]}, pair)
        return total / 2

    def _isotropic(self, stepper: Stepper, stresses: list[Host]) -> float:
        """That of the normal stresses."""
        layout, normal = self._layout, stresses[: self._layout.normals]
        if self._scheme.surface and layout.solid:
            normal[-1][..., :1] = self._left_out(stepper, np.sum(normal[:-1], axis=0)[..., :1])
        mean = np.mean(normal, axis=0)
        total = self._stored(stepper, {0: mean}, ())
        deviators = {layout.mode(a, a): (normal[a] - mean) / 2 for a in range(layout.normals - 1)}
        for modes in [{mode: each} for mode, each in deviators.items()] + [deviators] * bool(deviators):
            total += 2 * self._stored(stepper, modes, ())  # the last deviator is minus the sum of the others
        return total

    def _left_out(self, stepper: Stepper, lateral: Host) -> Host:
        """The σ_zz that the modes of a free surface have, and the step drops. There they have no ε_zz."""
        scheme, ndim, rest = self._scheme, self._layout.ndim, lateral
        bulk, shear = (
            np.array([each[..., :1] for each in scheme.material.weights(self._layout, scheme.rule, row)])
            for row in (P_MODULUS, S_MODULUS)
        )
        sideways, downwards, total = (ndim - 1) * bulk + 2 * shear / ndim, bulk - 2 * shear / ndim, 0.0
        for term, slot in enumerate(scheme.slots(0), start=1):
            swelling = stepper.get(stepper.state.memory, slot)[..., :1]
            rest, total = rest - sideways[term] * swelling, total + downwards[term] * swelling
        return np.asarray(total + downwards[0] * rest * reciprocal(sideways[0]))

    def _anisotropic(self, stepper: Stepper, stresses: list[Host]) -> float:
        """That of the modes of the stiffness: the normal stresses, or in a tilted medium all."""
        scheme, layout = self._scheme, self._layout
        stresses, terms = stresses[: None if layout.tilted else layout.ndim], np.eye(1 + scheme.rule.terms)
        held, density = np.zeros_like(stresses), np.zeros(layout.cells)
        for term, factor in enumerate(nyquist_factors(scheme.rule.rates[1:], scheme.step)):
            slots = (scheme.slots(mode)[term] for mode in range(len(stresses)))
            variables = [stepper.get(stepper.state.memory, slot)[..., : layout.cells[-1]] for slot in slots]
            own = np.array(times(matrix_of(scheme, terms[1 + term]), variables))
            held, density = held + own, density + (own * variables).sum(axis=0) / factor
        modes, shears = Compliance(scheme, terms[0]).strains(stresses, list(held))
        density += sum(stresses[a] * modes[a] for a in range(layout.ndim)) - (held * modes).sum(axis=0)
        return self._integral(density, ()) + sum(
            self._integral(stress * strain, pair)
            for stress, strain, pair in zip(stresses[layout.ndim :], shears, layout.pairs, strict=False)
        )

    def _stored(self, stepper: Stepper, stresses: dict[int, Host], stagger: tuple[int, ...]) -> float:
        """Σ wⱼ Φⱼ² for the sum of some modes that share a modulus."""
        scheme, layout, first = self._scheme, self._layout, next(iter(stresses))
        weights = scheme.material.weights(layout, scheme.rule, scheme.modulus_row(first))
        stiffness, rest, density = next(weights), sum(stresses.values()), np.zeros(layout.cells)
        factors = nyquist_factors(scheme.rule.rates[1:], scheme.step)
        for term, weight in zip(range(len(scheme.slots(first))), weights, strict=False):
            parts = (stepper.get(stepper.state.memory, scheme.slots(mode)[term]) for mode in stresses)
            variable = sum(part[..., : layout.cells[-1]].astype(float) for part in parts)
            rest, density = rest - weight * variable, density + weight * variable**2 / factors[term]
        # A modulus that is only what rounding left of a difference holds nothing.
        scale = layout.spread(scheme.material.modulus[scheme.modulus_row(first)])
        stiff = np.abs(stiffness) > 100 * np.finfo(scheme.dtype).eps * scale
        density = density + np.divide(rest**2, stiffness, out=np.zeros(layout.cells), where=stiff)
        return self._integral(density, stagger)

    def _product(self, one: Velocity, other: Velocity) -> float:
        """∫ ρ u·v"""
        buoyancy = self._scheme.material.buoyancy
        return sum(
            self._integral(one[a] * other[a] / self._layout.spread(buoyancy[a]), (a,))
            for a in range(len(one))
        )

    def _integral(self, density: Host, stagger: tuple[int, ...]) -> float:
        return float((density * self._scheme.volumes(stagger)).sum())
