"""How fast motion grows in the absorbing layers of random lossless media, early in a run and late.

    python -m scripts.edge_growth [FIRST LAST [DERIVATIVE]]

Each medium is filled with noise. The figures are decades of amplitude in 1,000 steps, so they are negative
where the layers hold. Run this after any change to `smoskit/scheme/absorbing.py`.
"""

import sys
import warnings

import numpy as np
from scipy.ndimage import gaussian_filter

import smoskit as sk
from smoskit.engine.loop import TimeLoop
from smoskit.kernels.machine import Machine
from smoskit.plan.plan import Plan, make_plan

GRID = sk.Grid((30, 24), 10)
KINDS = {"stiff": 1200, "mixed": 600, "soil": 150, "sea": 400, "buried soil": 150, "rough": 0}
"""The slowest S speed that each may have."""


def random_medium(kind: str, generator: np.random.Generator) -> tuple[sk.Medium, float]:
    """With its slowest speed."""
    if kind == "rough":
        vp, ratio, rho = 1 + generator.uniform(0.1, 0.5) * generator.uniform(-1, 1, (3, *GRID.shape))
        vs = 1500 * vp * np.sqrt(ratio)
        return sk.Medium(vp=3000 * vp, vs=vs, rho=2000 * rho), vs.min()
    count = generator.integers(2, 5)
    tops = [0, *np.sort(generator.choice(np.arange(25, 215, 30), count - 1, replace=False))]
    vs = np.exp(generator.uniform(np.log(KINDS[kind]), np.log(3000), count))
    vs = np.sort(vs) if kind in ("soil", "sea") else vs
    vp = vs * np.where(vs < 800, generator.uniform(1.7, 6, count), generator.uniform(1.5, 2.3, count))
    rho = generator.uniform(1600, 3000, count)
    if kind == "sea":
        vp[0], vs[0], rho[0] = 1500, 0, 1000
    layers = [sk.Layer(top, vp=p, vs=s, rho=r) for top, p, s, r in zip(tops, vp, vs, rho, strict=True)]
    return sk.Medium(layers=layers), np.where(vs > 0, vs, vp).min()


def growth(plan: Plan, late: bool, steps: int) -> float:
    """Between the last two quarters of a run."""
    stepper = TimeLoop(plan, 0, Machine(threads=1), lambda *frame: None).stepper
    program = stepper.programs.late if late else stepper.programs.early
    for axis, noise in enumerate(np.random.default_rng(1).standard_normal((2, *stepper.layout.cells))):
        stepper.put_field(axis, noise + 100 * gaussian_filter(noise, 2))
    energies = []
    for _ in range(steps // 23):
        stepper.advance(program, 0, 23 * len(program))
        energies.append(np.square(stepper.fields[:2], dtype=float).sum())
    *_, third, last = map(np.mean, np.array_split(energies, 4))
    return float(np.log10(last / third) / 2 * 4000 / steps)


def main(first: str = "0", last: str = "90", derivative: str = "finite-difference") -> None:
    warnings.simplefilter("ignore", sk.InputWarning)
    print(f"{'medium':<16}{'late from':>10}{'early':>8}{'late':>8}")
    for seed in range(int(first), int(last)):
        kind = list(KINDS)[seed % len(KINDS)]
        medium, slowest = random_medium(kind, np.random.default_rng(seed))
        source = sk.Explosion((150, 130), sk.Step(20 / slowest))  # its band gives the least shift
        boundary = sk.Boundary(free_surface=derivative != "spectral")
        case = sk.Case(
            GRID, medium, source, sk.Receivers([(0, 0)]), sk.Time(10), boundary, solver=sk.Solver(derivative)
        )
        plan = make_plan(case, np.float32)
        early, late = growth(plan, False, 6000), growth(plan, True, 12_000)
        print(f"{seed:<4}{kind:<12}{plan.scheme.late_step:>10}{early:>8.2f}{late:>8.3f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
