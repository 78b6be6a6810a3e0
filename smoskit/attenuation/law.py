"""Kjartansson's constant-Q law, for time dependence exp(iωt)."""

from typing import Any

import numpy as np


def exponent(quality: Any) -> Any:
    """γ = arctan(1/Q)/π: 0 without loss, ½ for pure diffusion."""
    return np.arctan2(1.0, quality) / np.pi


def magnitude(rho: Any, speed: Any, gamma: Any, frequency_ratio: Any) -> Any:
    """|M| = ρ c² cos²(πγ/2) (ω/ω₀)^(2γ), where c is the phase speed at ω₀."""
    return rho * (speed * np.cos(np.pi * gamma / 2) * frequency_ratio**gamma) ** 2


def relative_modulus(gamma: Any, frequency_ratio: Any) -> Any:
    """(iω/ω₁)^(2γ): the modulus over its magnitude at ω₁."""
    return (1j * frequency_ratio) ** (2 * gamma)


def quality_of(modulus: Any) -> Any:
    """Q = Re M / Im M."""
    with np.errstate(divide="ignore"):
        return modulus.real / modulus.imag


def speed_of(modulus: Any, rho: Any = 1.0) -> Any:
    """The phase speed of a plane wave."""
    return 1 / np.sqrt(rho / modulus).real
