"""The commands that show what this installation is and that it is right."""

from pathlib import Path
from typing import Annotated

import typer

from smoskit.cli.app import Backend, CaseFile, Device, Kernels, Precision, Threads, app


@app.command()
def info() -> None:
    """Print versions, threads, and which backends work."""
    from smoskit.evidence.installation import describe

    print("\n".join(f"{key:<18}{value}" for key, value in describe().items()))


@app.command()
def verify(
    backend: Backend = None,
    kernels: Kernels = "auto",
    precision: Precision = "single",
    threads: Threads = None,
    device: Device = None,
) -> None:
    """Compare this installation with the high-precision reference."""
    from smoskit.evidence.verify import comparisons
    from smoskit.kernels.machine import Machine

    machine = Machine(backend, kernels, precision, threads, device)
    machine.open()
    print(f"{machine.backend}, {machine.kernels} kernels, {machine.precision} precision")
    print(f"{'':<64}{'error':>9}{'limit':>9}")
    results = []
    for name, error, limit in comparisons(machine):
        results.append(error <= limit)
        print(f"{'ok' if results[-1] else 'FAIL':<6}{name:<58}{error:>9.1e}{limit:>9.1e}", flush=True)
    print(f"{sum(results)} of {len(results)} within their limits")
    raise typer.Exit(0 if all(results) else 1)


@app.command()
def converge(
    case: CaseFile,
    tolerance: Annotated[
        float | None, typer.Option(metavar="ERROR", help="Also find settings that meet it: 0.01 is 1%.")
    ] = None,
    backend: Backend = None,
    kernels: Kernels = "auto",
    precision: Precision = "single",
    threads: Threads = None,
    device: Device = None,
) -> None:
    """Estimate a case's error, by running it again on a finer grid."""
    import smoskit as sk

    found = sk.converge(
        case, tolerance, backend=backend, kernels=kernels, precision=precision, threads=threads, device=device
    )
    print(found)
    raise typer.Exit(int(tolerance is not None and found.case is None))


@app.command()
def paper(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="An experiment, or all. Leave out for the list.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("smoskit-paper"),
    size: Annotated[
        int, typer.Option(metavar="N", min=16, help="Nodes along each axis of the 2-D experiments.")
    ] = 96,
    full: Annotated[bool, typer.Option("--full", help="The paper's own size, 512. It takes hours.")] = False,
    backend: Backend = None,
    kernels: Kernels = "auto",
    threads: Threads = None,
    device: Device = None,
) -> None:
    """Recompute a table or figure of the paper, as CSV and PNG."""
    from smoskit.evidence.paper import EXPERIMENTS, recompute
    from smoskit.kernels.machine import Machine

    if name is None:
        print("\n".join(f"{key:<18}{experiment.__doc__}" for key, experiment in EXPERIMENTS.items()))
        return
    for path in recompute(
        name, out, 512 if full else size, Machine(backend, kernels, "double", threads, device)
    ):
        print(f"Wrote {path}", flush=True)
