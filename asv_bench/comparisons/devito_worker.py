"""Times Devito's viscoelastic example, or its TTI example, for versus_devito.py.

It needs Devito, SciPy and pytest, and not smoskit.

Each line of standard input asks for one run, and is answered with its cell updates a second.
"""

import sys
import warnings

import numpy as np
from devito import configuration
from examples.seismic import AcquisitionGeometry, SeismicModel
from examples.seismic.tti import AnisotropicWaveSolver
from examples.seismic.viscoelastic import ViscoelasticWaveSolver

LAYER = 20


def main(steps: int, tilted: int, *cells: int) -> None:
    warnings.simplefilter("ignore")
    configuration["log-level"] = "ERROR"
    shape = tuple(size - 2 * LAYER for size in cells)
    vp = 3 + 0.3 * np.random.default_rng(0).random(shape, np.float32)  # km/s
    if tilted:
        medium = {"epsilon": vp / 15, "delta": vp / 30, "theta": vp / 6, "bcs": "damp"}
        medium |= {"phi": vp / 9} if len(shape) == 3 else {}
    else:
        medium = {"vs": vp / 1.8, "b": 1 / (0.7 * vp), "qp": vp / 0.06, "qs": vp / 0.1, "bcs": "mask"}
    model = SeismicModel(
        origin=(0.0,) * len(shape),
        spacing=(10.0,) * len(shape),
        shape=shape,
        space_order=8,
        nbl=LAYER,
        dtype=np.float32,
        vp=vp,
        **medium,
    )
    middle = 5.0 * np.array(shape) - 3
    geometry = AcquisitionGeometry(
        model,
        np.linspace(middle / 2, middle, 10),
        middle[None],
        0,
        steps * model.critical_dt,
        f0=0.01,
        src_type="Ricker",
    )
    solver = (AnisotropicWaveSolver if tilted else ViscoelasticWaveSolver)(model, geometry, space_order=8)
    for _ in sys.stdin:
        seconds = sum(section.time for section in solver.forward()[-1].values())
        print(np.prod(cells) * (geometry.nt - 1) / seconds, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
