"""Measures Lamb's problem on sloping ground, with each weight of the closure's design changed.

    python -m tests.trials.closures

No such change of the constants in `operators/closure.py` lowers all three errors by as much as a third.
"""

import warnings
from unittest import mock

import numpy as np

import smoskit as sk
from smoskit.diagnostics.verify import misfit, tilted_case
from smoskit.operators import closure

CASES = [tilted_case((121,), 15.0, dip, sea=False) for dip in (5, 15, 30)]


def errors(exact):
    for design in (closure.closure, closure.ripples):
        design.cache_clear()
    found = (
        misfit(sk.run(case).traces, traces, ["vx", "vz"]) for case, traces in zip(CASES, exact, strict=True)
    )
    return "".join(f"{error:9.2%}" for error in found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    exact = list(map(sk.exact, CASES))
    print(f"{'Slopes':18}{'5°':>9}{'15°':>9}{'30°':>9}\n{'As they are':18}{errors(exact)}")
    for name in ("OF_FORCE", "FELT", "OF_END", "IN_PLACE", "HELD", "FILTER_HELD"):
        for factor in (0.5, 2):
            with mock.patch.object(closure, name, factor * np.array(getattr(closure, name))):
                print(f"{name:12}× {factor:<4}{errors(exact)}", flush=True)
