"""Errors against the reference, so that a loss of digits shows like a slowdown."""

import smoskit as sk
import smoskit_reference as reference
from smoskit.diagnostics.verify import misfit, seismogram_cases


class Seismograms:
    param_names = ("case",)
    params = ([name for name in seismogram_cases() if "3-D" not in name or "moment" in name],)
    unit = "relative misfit"

    def track_misfit(self, name: str) -> float:
        case, _ = seismogram_cases()[name]
        return misfit(sk.run(case).traces, sk.exact(case), case.recorded)


class Functions:
    unit = "relative error"

    def track_mainardi(self) -> float:
        """Never less than 1e-13, so that rounding does not count as a regression."""
        points = ((0.25, 40.0), (0.75, 6.0), (0.99, 1.1))
        return max(
            1e-13,
            *(abs(float(sk.special.mainardi(nu, x) / reference.mainardi(nu, x)) - 1) for nu, x in points),
        )
