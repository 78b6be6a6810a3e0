"""Draws misfit against run time for both memory rules and both derivatives.

python -m asv_bench.comparisons.misfit_against_time docs/images/misfit_against_time.png
"""

import sys
import time
import warnings

import smoskit as sk
from smoskit.diagnostics.paper.bench import curves
from smoskit.diagnostics.verify import misfit
from smoskit.plot.drawing import Picture

MEDIUM = sk.Medium(vp=3200, vs=1850, rho=2500, qp=32, qs=10, reference_frequency=100)
SOURCE = sk.Force((1003, 796), (1, 0), sk.Ricker(12))
RECEIVERS = sk.Receivers([(1400, 1103), (1907, 1300), (1100, 2000)])
EFFORTS: dict[str, list[tuple[sk.Fitted | sk.Laguerre, float, float | None]]] = {
    "fitted": [
        (sk.Fitted(variables=count), spacing, None)
        for count, spacing in ((2, 1.3), (3, 1.15), (4, 1.0), (5, 0.85), (6, 0.7))
    ],
    "laguerre": [
        (sk.Laguerre(count), spacing, step)
        for count, spacing, step in ((4, 1.3, None), (8, 1.15, 1.5e-3), (16, 1.0, 7e-4), (32, 1.0, 3e-4))
    ],
}
SPACINGS = {"finite-difference": 15, "spectral": 20}


def main(path: str) -> None:
    warnings.simplefilter("ignore", sk.InputWarning)
    rows = []
    for derivative, usual in SPACINGS.items():
        for rule, efforts in EFFORTS.items():
            for memory, factor, step in [efforts[0], *efforts]:  # the first run only warms up
                grid = sk.Grid(
                    [int(length / (usual * factor)) + 1 for length in (2400, 2100)], usual * factor
                )
                case = sk.Case(
                    grid,
                    MEDIUM,
                    SOURCE,
                    RECEIVERS,
                    sk.Time(1.1, 0.004, step),
                    solver=sk.Solver(derivative, memory=memory),
                )
                start = time.perf_counter()
                traces = sk.run(case, threads=1).traces
                rows.append(
                    {
                        "method": f"{rule}, {derivative}",
                        "seconds": time.perf_counter() - start,
                        "misfit": misfit(traces, sk.exact(case), ("vx", "vz")),
                    }
                )
            del rows[-1 - len(efforts)]
    figure = Picture(7, 4.5)
    curves(
        figure.subplots(),
        rows,
        "seconds",
        "misfit",
        "method",
        xscale="log",
        yscale="log",
        xlabel="run time (s)",
        ylabel="misfit to the exact seismograms",
    )
    figure.savefig(path)
    print(*rows, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1])
