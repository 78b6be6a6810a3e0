"""Writes any blend of constant-Q laws within a range of γ as a real combination of a few of them.

A rotated or averaged stiffness has entries that are no single power of frequency. They are all such blends,
so each follows from its values at a frequency or two, and the memory rule needs to know only the few laws.
"""

from typing import NamedTuple

import numpy as np

from smoskit.attenuation.band import Band, PlaneWaves
from smoskit.attenuation.law import relative_modulus
from smoskit.typing import Host

MOST_LAWS = 4
"""Each law costs a whole stiffness matrix in every cell."""
SHARE = 0.5
"""A blend may add this share of the memory rule's tolerance."""


class Blend(NamedTuple):
    losses: Host
    """These are the losses of the laws, from 0 at the smallest γ to 1 at the largest."""
    frequencies: Host
    factors: Host
    """The amount of each law is the real part of its row times the modulus at the `frequencies`."""
    at_centre: Host
    """These are the moduli of the laws at the centre of the band."""

    @classmethod
    def of(cls, laws: int, band: Band, gammas: tuple[float, float]) -> "Blend":
        losses = (1 - np.cos(np.linspace(0, np.pi, laws))) / 2
        of_laws = gammas[0] + losses * (gammas[1] - gammas[0])
        ratios = (band.high / band.low) ** (np.array([-1, 1]) / 8) if laws > 2 else np.ones(1)
        moduli = relative_modulus(of_laws, ratios[:, None])
        real, imaginary = np.split(np.linalg.pinv(np.vstack([moduli.real, moduli.imag])), 2, axis=1)
        return cls(losses, band.centre * ratios, real - 1j * imaginary, relative_modulus(of_laws, 1.0))

    @classmethod
    def fewest(cls, band: Band, gammas: tuple[float, float], tolerance: float, least: int = 1) -> "Blend":
        """Returns the blend with the fewest laws that give every γ of the range to within a share of the
        tolerance."""
        for laws in range(least, MOST_LAWS + 1):
            blend = cls.of(laws, band, gammas)
            if blend.misfit(band, gammas) <= SHARE * tolerance:
                break
        return blend

    def misfit(self, band: Band, gammas: tuple[float, float]) -> float:
        """Returns what it adds to that of a plane wave, at the worst γ."""
        of_laws = gammas[0] + self.losses * (gammas[1] - gammas[0])
        laws, worst = relative_modulus(of_laws, band.frequencies[:, None] / band.centre), 0.0
        for gamma in np.linspace(*gammas, 7):
            amounts = (self.factors @ relative_modulus(gamma, self.frequencies / band.centre)).real
            worst = max(worst, PlaneWaves(band, band.centre, gamma).misfit(laws @ amounts))
        return worst
