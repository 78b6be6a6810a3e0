"""Provides Kjartansson's constant-Q law, and the power law of ultrasound, for time dependence exp(iωt)."""

from typing import Any

import numpy as np


def exponent(quality: Any) -> Any:
    """Returns γ = arctan(1/Q)/π: 0 without loss, ½ for pure diffusion."""
    return np.arctan2(1.0, quality) / np.pi


def magnitude(rho: Any, speed: Any, gamma: Any, frequency_ratio: Any) -> Any:
    """Returns |M| = ρ c² cos²(πγ/2) (ω/ω₀)^(2γ), where c is the phase speed at ω₀."""
    return rho * (speed * np.cos(np.pi * gamma / 2) * frequency_ratio**gamma) ** 2


def relative_modulus(gamma: Any, frequency_ratio: Any, power: float | None = None) -> Any:
    """Returns the modulus over its magnitude at ω₁, where its phase is πγ. For constant Q it is (iω/ω₁)^(2γ).

    With a `power`, a wave's absorption grows as that power of ω. The speed then follows from causality, by
    the Kramers-Kronig relations (Szabo, 1995).
    """
    if power is None:
        return (1j * frequency_ratio) ** (2 * gamma)
    slower, tangent = power_law(gamma, frequency_ratio, power)
    return (np.cos(np.pi * gamma / 2) * slower * (1 - 1j * tangent)) ** -2


def power_law(gamma: Any, frequency_ratio: Any, power: float) -> tuple[Any, Any]:
    """Returns the slowness over that at ω₁; and the absorption over the wavenumber, which at ω₁ is
    tan(πγ/2)."""
    logarithm, excess, tangent = np.log(frequency_ratio), power - 1, np.tan(np.pi * gamma / 2)
    change = np.expm1(excess * logarithm) / np.tan(np.pi * excess / 2) if excess else 2 / np.pi * logarithm
    slower = np.maximum(1 - tangent * change, 0.1)  # the law breaks down far above any band
    return slower, tangent * frequency_ratio**excess / slower


def quality_at(frequency: float, absorption: Any, power: float, speed: Any) -> Any:
    """Returns the Q of a wave with this speed that loses `absorption · (f / 1 MHz)^power` dB in a
    centimetre."""
    nepers = absorption * (100 * np.log(10) / 20 * (frequency / 1e6) ** power)
    return quality_by(nepers * speed / (2 * np.pi * frequency))


def quality_by(tangent: Any) -> Any:
    """Returns the Q of a wave whose absorption is this share of its wavenumber."""
    with np.errstate(divide="ignore"):
        return np.divide(1 - tangent**2, 2 * tangent)


def quality_of(modulus: Any) -> Any:
    """Returns Q = Re M / Im M."""
    with np.errstate(divide="ignore"):
        return modulus.real / modulus.imag


def speed_of(modulus: Any, rho: Any = 1.0) -> Any:
    """Returns the phase speed of a plane wave."""
    return 1 / np.sqrt(rho / modulus).real
