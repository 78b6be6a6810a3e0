"""Runs seeded random small cases that have exact solutions, and compares the errors with the warnings.

    python -m tests.trials.random_cases [FIRST LAST]

It exits 1 if any case is over 2% off without a warning, or if one in ten is warned of though within 1%.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import smoskit as sk
from smoskit.diagnostics.verify import misfit

WRONG, RIGHT = 0.02, 0.01
Generator = np.random.Generator


def _spread(generator: Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def _material(generator: Generator, fluid: bool, lossy: bool) -> dict[str, float]:
    if fluid:
        return {
            "vp": generator.uniform(1400, 1700),
            "rho": 1000,
            "qp": _spread(generator, 30, 500) if lossy else np.inf,
        }
    vs, qs = _spread(generator, 700, 2800), _spread(generator, 15, 200) if lossy else np.inf
    return {
        "vp": vs * generator.uniform(1.7, 2.4),
        "vs": vs,
        "rho": generator.uniform(1700, 2800),
        "qp": qs * generator.uniform(1, 2),
        "qs": qs,
    }


def _wavelet(generator: Generator, high: float, duration: float) -> Any:
    """With its band ending near `high`."""
    sigma, times = 0.42 / high, np.arange(0, 3 * duration, 0.05 / high)
    phase = times * high / 1.6
    return [
        sk.Ricker(high / 2.5),
        sk.Ricker(high / 2.5),
        sk.Gaussian(sigma),
        sk.Step(sigma),
        sk.Sampled(np.sin(2 * np.pi * phase) * np.sin(np.pi * np.minimum(phase / 4, 1)) ** 2, times[1]),
        sk.Sampled(ndtr(times / sigma - 6) * ndtr((2.5 * duration - times) / (0.1 * duration)), times[1]),
        sk.Sampled(ndtr(times / sigma - 6) * np.exp(-times / (20 * sigma)), times[1]),
    ][generator.integers(7)]


def random_case(seed: int) -> sk.Case:
    generator = np.random.default_rng(seed)
    ndim = int(generator.choice([1, 2, 3], p=[0.1, 0.82, 0.08]))
    count, surface = (
        (int(generator.integers(1, 4)), bool(generator.random() < 0.6)) if ndim == 2 else (1, False)
    )
    shape = {
        1: [generator.integers(100, 500)],
        2: generator.integers([40, 20], [110, 45]),
        3: generator.integers(14, 24, 3),
    }[ndim]
    spacing = _spread(generator, 1e-3, 100) * np.append(np.ones(ndim - 1), generator.choice([1, 1, 1, 0.5]))
    grid, lossy, wet = sk.Grid(shape, spacing), generator.random() < 0.6, generator.random() < 0.3
    end = np.array(grid.end)
    materials = [_material(generator, wet and not number, lossy) for number in range(count)]
    tops = [0, *np.sort(generator.uniform(0, 0.9, count - 1) ** 1.5) * end[-1]]
    speeds = [each.get("vs", each["vp"]) if ndim > 1 else each["vp"] for each in materials]
    high = min(speeds) / (_spread(generator, 4, 20) * spacing.max())

    def place() -> Any:
        point = generator.uniform(0, end)
        point[-1] *= generator.choice([1, 1, 0.1, 0]) if ndim == 2 else 1
        return point

    position, receivers = place(), [place() for _ in range(3)]
    duration = 1.1 * np.linalg.norm(np.subtract(receivers, position), axis=1).max() / min(speeds) + 9 / high
    in_fluid = wet and (count == 1 or position[-1] < tops[1])
    if wet and surface:  # where there would only be zeros
        position[-1] = position[-1] or 0.3 * min(spacing[-1], tops[-1] or np.inf)
    wavelet, tensor = _wavelet(generator, high, duration), generator.normal(size=(ndim, ndim))
    sources = [
        sk.Explosion(position, wavelet),
        sk.Force(position, np.eye(ndim)[-1] if in_fluid else generator.normal(size=ndim), wavelet),
        sk.Moment(position, tensor + tensor.T, wavelet),
    ]
    layers = [sk.Layer(top, **each) for top, each in zip(tops, materials, strict=True)]
    return sk.Case(
        grid,
        sk.Medium(layers=layers, reference_frequency=high / 2.5),
        sources[generator.integers(2 if in_fluid else 3)],
        sk.Receivers(receivers),
        sk.Time(duration),
        sk.Boundary(free_surface=surface),
        solver=[{}, {"order": 4}, {"time_correction": False}][generator.choice(3, p=[0.8, 0.1, 0.1])],
    )


class Outcome(NamedTuple):
    error: float
    warnings: list[str]

    @property
    def is_silently_wrong(self) -> bool:
        return self.error > WRONG and not self.warnings

    @property
    def is_needlessly_warned(self) -> bool:
        return self.error < RIGHT and bool(self.warnings)


def try_case(case: sk.Case) -> Outcome:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        traces = sk.run(case, threads=1).traces
    told = [str(each.message).split(":")[0] for each in heard if each.category is sk.InputWarning]
    return Outcome(misfit(traces, sk.exact(case), case.recorded), told)


def main(first: str = "0", last: str = "200") -> int:
    outcomes = []
    for seed in range(int(first), int(last)):
        outcomes.append(outcome := try_case(random_case(seed)))
        verdict = "SILENT" * outcome.is_silently_wrong + "needless" * outcome.is_needlessly_warned
        print(f"{seed:<5}{outcome.error:>8.2%}  {verdict:<10}{', '.join(outcome.warnings)}", flush=True)
    silent, needless = (
        sum(getattr(each, name) for each in outcomes)
        for name in ("is_silently_wrong", "is_needlessly_warned")
    )
    print(
        f"Of {len(outcomes)}, {silent} are over 2% off in silence, and {needless} are warned of though "
        "within 1%."
    )
    return int(silent > 0 or 10 * needless >= len(outcomes))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
