"""Declares a medium without shear, which has one stress: σ = M div u."""

from operator import methodcaller

from smoskit.stepping.physics import Mode, Modulus, Physics, Traits


class Fluid(Physics):
    def __init__(self, ndim: int) -> None:
        super().__init__(ndim)
        self.strains = {"s": [(self.velocity(axis), axis) for axis in range(ndim)]}
        self.moduli = {"M": Modulus(methodcaller("p_modulus"))}
        self.modes = {"bulk": Mode({"s": 1}, (("M", 1),))}

    @classmethod
    def suits(cls, traits: Traits) -> bool:
        return not traits.shear
