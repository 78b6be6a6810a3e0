"""A new medium, in one file: rock with fibres along x, which have a stress and a modulus of their own."""

from unittest import mock

from smoskit import physics
from smoskit.stepping.physics import Mode, Modulus

SHARE = 0.4
"""The fibres have this share of the rock's P modulus, so they give it Thomsen's ε of half as much."""


def of_fibres(medium):
    return SHARE * medium.p_modulus()


class Fibrous(physics.Isotropic):
    def __init__(self, ndim):
        super().__init__(ndim)
        self.strains["fibre"] = [("vx", 0)]
        self.moduli["fibre"] = Modulus(of_fibres)
        self.modes["fibre"] = Mode({"fibre": 1}, (("fibre", 1),))

    @classmethod
    def suits(cls, traits):
        return traits.shear and not traits.anisotropic


def in_every_solid():
    return mock.patch.object(physics, "MEDIA", [Fibrous, *physics.MEDIA])
