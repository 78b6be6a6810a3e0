"""Speed and memory as ratios within one run, on two threads.

python -m asv_bench.comparisons.ratios [--marmousi CASE] [NAME ...]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from operator import truediv
from pathlib import Path
from typing import Any
from unittest import mock

import smoskit as sk
from asv_bench.benchmarks.memory import bytes_per_cell
from asv_bench.benchmarks.shots import marmousi
from asv_bench.benchmarks.startup import small_run
from asv_bench.benchmarks.workloads import Running, heterogeneous
from asv_bench.comparisons.timing import ratio, seconds
from smoskit.backends.machine import Machine
from smoskit.diagnostics.paper import plane

Figures = Iterator[tuple[str, float]]


def stepping(case: sk.Case, steps: int, fill: float = 1.0, **machine: Any) -> Any:
    return partial(Running(case, Machine(**{"threads": 2} | machine), fill).advance, steps)


def kernels() -> Figures:
    case, paper = heterogeneous((512, 512)), plane.case_of(plane.Plane(512, 32))
    yield "fused over portable, 512²", ratio(stepping(case, 10, kernels="portable"), stepping(case, 10))
    yield (
        "fused over portable, the paper's 2-D case",
        ratio(
            stepping(paper, 3, kernels="portable", precision="double"),
            stepping(paper, 3, precision="double"),
            5,
        ),
    )
    yield "two threads over one, 512²", ratio(stepping(case, 100, threads=1), stepping(case, 100), 15)
    yield (
        "fluid over solid, 512²",
        ratio(stepping(case, 100), stepping(heterogeneous((512, 512), fluid=True), 100)),
    )
    silent = case.replace(sources=case.sources[0].replace(amplitude=0))
    yield (
        "time with denormal numbers over without",
        ratio(stepping(silent, 20, fill=1e-37), stepping(silent, 20), 15),
    )


def growth() -> Figures:
    small, large = (heterogeneous((side,) * 3) for side in (100, 216))
    yield "time a cell, 216³ over 100³", ratio(stepping(large, 2), stepping(small, 2), 5) / 2.16**3
    yield (
        "set-up time a cell, 216³ over 100³",
        ratio(partial(sk.check, large), partial(sk.check, small), 1) / 2.16**3,
    )
    del small, large
    for side in (100, 160, 216):
        yield f"peak bytes a cell, {side}³", bytes_per_cell(side)


def _split(case: sk.Case) -> tuple[float, float]:
    """Seconds in the kernels, and in everything else from the case to its files."""
    inside, advance = [0.0], Machine.stepper

    def timed(machine: Machine, *arguments: Any) -> Any:
        stepper: Any = advance(machine, *arguments)
        launch = stepper.advance

        def counted(*arguments: Any) -> None:
            start = time.perf_counter()
            launch(*arguments)
            inside[0] += time.perf_counter() - start

        stepper.advance = counted
        return stepper

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Machine, "stepper", timed):
        total = seconds(partial(sk.run, case, out=folder, threads=2))
    return inside[0], total - inside[0]


def overhead(model: str | None = None) -> Figures:
    base = heterogeneous((240, 140))
    _split(base)
    if model:
        loop, rest = _split(marmousi(model))
        yield "seconds for Marmousi at 10 m", loop + rest
        yield "all else over the kernels, Marmousi at 10 m", rest / loop
    spreads = (
        base.replace(receivers=sk.Receivers.line((3, 7), (1980, 970), count)) for count in (10_000, 1000)
    )
    yield "all else, 10,000 receivers over 1,000", truediv(*(_split(each)[1] for each in spreads))
    step = sk.check(base).time_step
    yield (
        "all else, 100,000 steps over 10,000",
        truediv(*(_split(base.replace(time=sk.Time(count * step)))[1] for count in (100_000, 10_000))),
    )


def startup() -> Figures:
    command = [sys.executable, "-m", "smoskit", "--help"]
    ask = partial(subprocess.run, command, check=True, capture_output=True)
    yield "seconds for --help", min(seconds(ask) for _ in range(3))
    with tempfile.TemporaryDirectory() as folder:
        yield "seconds for a small run", min(seconds(partial(small_run, Path(folder))) for _ in range(5))


def special() -> Figures:
    from asv_bench.benchmarks.special import Mainardi

    yield (
        "seconds for 100,000 Mainardi values, at worst",
        max(seconds(partial(Mainardi().time_mainardi, nu)) for nu in Mainardi.params[0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--marmousi", help="a case file of Marmousi-II at 20 m")
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    groups = {
        "kernels": kernels(),
        "growth": growth(),
        "overhead": overhead(arguments.marmousi),
        "startup": startup(),
        "special": special(),
    }
    for name in arguments.names or groups:
        for title, value in groups[name]:
            print(f"{title:<50}{value:>8.3g}", flush=True)


if __name__ == "__main__":
    main()
