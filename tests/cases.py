"""Small cases that several test files share."""

import numpy as np
import pytest

import smoskit as sk
from smoskit.engine.loop import TimeLoop
from smoskit.evidence.verify import misfit
from smoskit.formats.read.stations import read_receivers
from smoskit.kernels.machine import Machine
from smoskit.model.earth import projected
from smoskit.model.fields import quantities
from smoskit.plan.plan import make_plan

ROCK = {"vp": 3200.0, "vs": 1850.0, "rho": 2500.0, "qp": 40.0, "qs": 20.0}
WATER = {"vp": 1500.0, "rho": 1000.0}
SHALE = ROCK | {"epsilon": 0.25, "delta": 0.08, "gamma": 0.15}
RICKER = sk.Ricker(8)

SMALL_TOML = """\
[grid]
shape = [30, 24]
spacing = 10.0

[medium]
vp = 3200.0
vs = 1850.0
rho = 2500.0
qp = 40.0
qs = 20.0
reference_frequency = 10.0

[[sources]]
kind = "force"
position = [103.0, 96.0]
direction = [0.0, 1.0]
wavelet = { kind = "ricker", frequency = 15.0 }

[receivers]
positions = [[200.0, 110.5], [250.0, 30.0]]
record = ["vx", "vz"]

[time]
duration = 0.3
sample_interval = 0.004
"""


def uniform(**changes):
    return sk.Medium(**{**ROCK, "reference_frequency": 10} | changes)


def layered(layers):
    return sk.Medium(layers=[sk.Layer(top, **each) for top, each in layers.items()], reference_frequency=10)


def small(**changes):
    tables = {
        "grid": sk.Grid((30, 24), 10),
        "medium": uniform(),
        "sources": sk.Force((103, 96), (0, 1), sk.Ricker(15)),
        "receivers": sk.Receivers([(200, 110.5), (250, 30)]),
        "time": sk.Time(0.3, 0.004),
    }
    return sk.Case(**tables | changes)


def random_medium(shape, seed, water=None, lossy=True, contrast=2.0):
    """Passive, and different in every cell. `water` is "flat", "uneven" or "all"."""
    generator = np.random.default_rng(seed)

    def between(low, high):
        return generator.uniform(low, high, shape)

    vp, qs, index = between(2000, 4000), between(15, 60), np.indices(shape)
    wet = {
        None: index[-1] < 0,
        "flat": index[-1] < 7,
        "uneven": index[-1] < 4 + index[0] % 7,
        "all": index[-1] >= 0,
    }[water]
    values = {
        "vp": np.where(wet, 1500, vp),
        "vs": np.where(wet, 0, vp * between(0.4, 0.6)),
        "rho": np.where(wet, 1000, between(1500, 1500 * contrast)),
    }
    losses = {
        "qp": np.where(wet & (water != "all"), np.inf, qs * between(1, 1.6)),
        "qs": qs,
        "reference_frequency": 10,
    }
    return sk.Medium(**values, **(losses if lossy else {}))


def busy(ndim, edges="absorbing", water=None, lossy=True, initial=False, steps=24, **solver):
    """A few steps that use every kind of source and field. `edges` has any of "periodic" and "surface"."""
    shape, fields = {1: (45,), 2: (13, 35), 3: (7, 9, 18)}[ndim], list(quantities(ndim))
    grid, wavelet = sk.Grid(shape, (10, 12, 9)[:ndim]), sk.Gaussian(0.01, 0.012)
    end, generator = np.array(grid.end), np.random.default_rng(ndim)
    tensor = np.eye(ndim) if water == "all" else np.add.outer(*[np.arange(1.0, ndim + 1)] * 2)
    medium = (
        uniform() if isinstance(solver.get("memory"), sk.Laguerre) else random_medium(shape, 1, water, lossy)
    )
    start = {
        name: generator.normal(size=shape) * size
        for name, size in (
            ("vx", 1e-9),
            ("pressure", 1e-2),
            *([("sxz", 1e-2)] if ndim > 1 and not water else []),
        )
    }
    return sk.Case(
        grid,
        medium,
        [
            sk.Force(0.04 * end, np.ones(ndim), wavelet),
            sk.Moment(0.93 * end, tensor, wavelet, 10),
            sk.Explosion(0.4 * end, sk.Step(0.01, 0.01), 10, spread=11),
        ],
        sk.Receivers([0 * end, 0.37 * end, end], fields),
        sk.Time(steps * 8e-4, 0.0016, 8e-4),
        sk.Boundary(
            "periodic" if "periodic" in edges else "absorbing", "surface" in edges, absorbing_cells=5
        ),
        sk.Initial(**start, age=0.02) if initial else None,
        sk.Snapshots(fields, times=[0.0051, steps * 8e-4]),
        sk.Solver(**solver),
    )


VARIED = {
    "absorbing": {},
    "periodic": {"edges": "periodic", "initial": True},
    "surface over a flat sea floor": {"edges": "surface", "water": "flat"},
    "periodic surface over an uneven sea floor": {"edges": "periodic surface", "water": "uneven"},
    "fluid": {"edges": "surface", "water": "all", "initial": True},
    "lossless": {"lossy": False, "water": "uneven"},
    "spectral": {"derivative": "spectral", "water": "uneven"},
    "periodic spectral Laguerre": {
        "derivative": "spectral",
        "edges": "periodic",
        "memory": sk.Laguerre(5, 0.5),
        "initial": True,
    },
    "Yoshida": {"splitting": "yoshida", "edges": "surface", "memory": sk.Fitted(variables=2)},
}


def hilly(ndim, kind, periodic=False, steps=12, **solver):
    """`busy` on uneven ground: "land", "sea", "sound" (all fluid), "lake" (with a shore) or "strata"."""
    case = busy(
        ndim,
        "periodic surface" if periodic else "surface",
        "all" if kind == "sound" else None,
        steps=steps,
        initial=True,
        **solver,
    )
    grid = case.grid
    wave = sum(
        np.sin(2 * np.pi * each / size + 1)
        for each, size in zip(np.indices(grid.shape[:-1]), grid.shape, strict=False)
    ) / (ndim - 1)
    ground, slow = 6 + 5 * wave, ROCK | {"vp": 2000, "vs": 1000}
    stacks = {
        "sea": [(0, WATER), (70 - 6 * wave, ROCK)],
        "lake": [(0, WATER), (16 - 14 * wave, slow)],
        "strata": [(0, slow), (45 + 3 * wave, WATER), (90 - 4 * wave, ROCK), (130, slow)],
    }
    medium = case.medium
    if kind in stacks:
        medium = sk.Medium(
            layers=[sk.Layer(top, **each) for top, each in stacks[kind]], reference_frequency=10
        )
    return case.replace(
        medium=medium,
        sources=[
            each.replace(position=(*each.position[:-1], 0.9 * each.position[-1]), datum="surface")
            for each in case.sources
        ],
        receivers=case.receivers.replace(
            positions=case.receivers.positions * [*[1] * (ndim - 1), 0.9], datum="surface"
        ),
        boundary=case.boundary.replace(topography=ground),
        initial=case.initial.replace(sxz=None),
        time=case.time.replace(step=None),
    )


def anisotropic(case, tilted=True):
    """`busy` or `hilly`, with a different anisotropy in each solid cell or layer."""
    generator, medium = np.random.default_rng(5), case.medium
    ranges = {
        "epsilon": (0.1, 0.3),
        "delta": (-0.1, 0.1),
        "gamma": (0, 0.15),
        "tilt": (-90 * tilted, 90 * tilted),
    }
    ranges |= {"azimuth": (0, 360 * tilted)} if case.grid.ndim == 3 else {}

    def changed(part):
        solid = np.greater(part.vs, 0)
        return part.replace(
            **{key: (solid * generator.uniform(*each, solid.shape))[()] for key, each in ranges.items()}
        )

    medium = medium.replace(layers=list(map(changed, medium.layers))) if medium.layers else changed(medium)
    return case.replace(medium=medium, time=case.time.replace(step=None))


ANISOTROPIC = {
    "upright, with a surface": lambda ndim: anisotropic(busy(ndim, "surface", "flat", steps=8), tilted=False),
    "tilted": lambda ndim: anisotropic(busy(ndim, water="uneven", steps=8)),
    "tilted and periodic": lambda ndim: anisotropic(busy(ndim, "periodic", initial=True, steps=8)),
    "tilted, with a surface": lambda ndim: anisotropic(busy(ndim, "surface", "flat", steps=8, order=4)),
    "tilted and spectral": lambda ndim: anisotropic(busy(ndim, derivative="spectral", initial=True, steps=8)),
    "tilted strata": lambda ndim: anisotropic(hilly(ndim, "strata", periodic=True, steps=8)),
    "tilted, by Yoshida": lambda ndim: anisotropic(
        busy(ndim, steps=8, splitting="yoshida", memory=sk.Fitted(variables=2))
    ),
}


def slow_unless(quick, *values):
    return pytest.param(*values, marks=() if quick else pytest.mark.slow)


def near(value, rel=1e-6):
    """`pytest.approx` takes anything within 1e-12 as equal, and misfits are far smaller."""
    return pytest.approx(value, rel=rel, abs=0)


def too_long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def loop_of(case, **options):
    """A time loop that has started, and drops its snapshots."""
    machine = Machine(**options)
    loop = TimeLoop(make_plan(case, machine.dtype), 0, machine, lambda *frame: None)
    loop.start()
    return loop


def alike(one, other):
    """Whether two fields are of one size. In a fluid the rotation is only rounding, beside the strain."""
    first, second = ({"r": "e", "c": "d"}.get(name[0], name[0]) for name in (one, other))
    return first == second


def difference(one, other):
    """The worst relative difference between two results, over their traces and snapshots."""
    worst = 0.0
    for mine, theirs in ((one.traces, other.traces), (one.snapshots, other.snapshots)):
        for name in theirs or ():
            assert (np.isfinite(mine[name]) == ~np.isnan(theirs[name])).all()
            assert "ground" in theirs.coords or np.isfinite(mine[name]).all()
            size = max(float(np.abs(theirs[each]).max()) for each in theirs if alike(each, name))
            worst = max(worst, float(np.abs(mine[name] - theirs[name]).max()) / size)
    return worst


def error_of(case, run, *groups, **options):
    traces, exact = run(case, **options).traces, sk.exact(case)
    return max(misfit(traces, exact, names) for names in groups or [case.recorded])


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def growth(run, case, steps):
    """The largest motion in a run's last third, over that in its middle third and in its first."""
    step = sk.check(case).time_step
    motion = np.abs(run(case.replace(time=sk.Time(steps * step, 5 * step))).traces.vx.values).max(axis=0)
    first, middle, last = (part.max() for part in np.array_split(motion, 3))
    return last / max(middle, 1e-5 * first), last / first


def read_positions(path, axes):
    grid = sk.Grid((2,) * len(axes), 1)
    receivers = read_receivers(sk.Receivers(file=path), grid, free_surface=False)
    return projected(None, receivers.positions) if receivers.geographic else receivers.positions
