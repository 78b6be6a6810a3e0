"""The commands that show what this installation is and that it is right."""

from pathlib import Path
from typing import Annotated

import typer

from smoskit.cli.app import Backend, Device, Kernels, Precision, Threads, app


@app.command()
def info() -> None:
    """Print versions, threads, and which backends work."""
    from smoskit.installation import describe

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
    from smoskit.backend import Engine
    from smoskit.verification import comparisons

    engine = Engine(backend, kernels, precision, threads, device)
    engine.open()
    print(f"{engine.backend}, {engine.kernels} kernels, {engine.precision} precision")
    print(f"{'':<64}{'error':>9}{'limit':>9}")
    results = []
    for name, error, limit in comparisons(engine):
        results.append(error <= limit)
        print(f"{'ok' if results[-1] else 'FAIL':<6}{name:<58}{error:>9.1e}{limit:>9.1e}", flush=True)
    print(f"{sum(results)} of {len(results)} within their limits")
    raise typer.Exit(0 if all(results) else 1)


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
    from smoskit.backend import Engine
    from smoskit.paper import EXPERIMENTS, recompute

    if name is None:
        print("\n".join(f"{key:<18}{experiment.__doc__}" for key, experiment in EXPERIMENTS.items()))
        return
    for path in recompute(
        name, out, 512 if full else size, Engine(backend, kernels, "double", threads, device)
    ):
        print(f"Wrote {path}", flush=True)
