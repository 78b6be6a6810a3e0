"""Recomputes every experiment of Xiong and Guo's paper with the solver. This backs `smoskit paper`."""

from collections.abc import Callable, Iterator
from pathlib import Path

from smoskit.backends.machine import Machine
from smoskit.diagnostics.paper import functions, line, plane
from smoskit.diagnostics.paper.bench import Bench
from smoskit.errors import InputError, suggest

EXPERIMENTS: dict[str, Callable[[Bench], Iterator[Path]]] = {
    "mainardi": functions.mainardi_plots,
    "quadrature": functions.quadrature,
    "convergence-1d": line.convergence,
    "profiles-1d": line.profiles,
    "table-1d": line.table,
    "yoshida-1d": line.yoshida,
    "history-1d": line.history,
    "fields-2d": plane.fields,
    "error-2d": plane.error_in_time,
    "run-2d": plane.single_run,
    "table-2d": plane.table,
}


def recompute(name: str, folder: Path, size: int, machine: Machine) -> Iterator[Path]:
    """Runs one experiment, or all, and yields each file as it is written."""
    if name != "all" and name not in EXPERIMENTS:
        raise InputError(f"there is no experiment '{name}'. {suggest(name, [*EXPERIMENTS, 'all'])}")
    machine.open()
    folder.mkdir(parents=True, exist_ok=True)
    bench = Bench(folder, size, machine)
    for key, experiment in EXPERIMENTS.items():
        if name in (key, "all"):
            yield from experiment(bench)
