"""The float64 special functions."""

import numpy as np

from smoskit.special import laguerre_rule, mainardi, wright


class Mainardi:
    """100,000 points, from 0 to where the function falls to 1e-100."""

    param_names = ("nu",)
    params = ([0.05, 0.5, 0.99],)
    rounds = 1
    repeat = 3

    def time_mainardi(self, nu: float) -> None:
        mainardi(nu, np.linspace(0, (230 * nu / (1 - nu)) ** (1 - nu) / nu, 100_000))


class Others:
    rounds = 1
    repeat = 3

    def time_oscillating_wright(self) -> None:
        wright(1, 1, np.linspace(-400, 400, 1000))

    def time_laguerre_rule(self) -> None:
        laguerre_rule(500, -0.987)
