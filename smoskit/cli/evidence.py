"""Provides the commands that show what this installation is and that it is right."""

from pathlib import Path
from typing import Annotated, Any

import typer

from smoskit.cli.app import (
    MACHINE,
    CaseFile,
    Folder,
    command,
    option,
    switch,
)


@command()
def info() -> None:
    """Print versions, threads, and which backends work."""
    from smoskit.diagnostics.installation import describe

    print("\n".join(f"{key:<18}{value}" for key, value in describe().items()))


@command(*MACHINE)
def verify(
    report: Annotated[
        Path | None,
        option("FILE", "Also check and time every kind of kernel, and write all of it to this file."),
    ] = None,
    **flags: Any,
) -> None:
    """Compare this installation with the high-precision reference."""
    from smoskit.backends.machine import Machine
    from smoskit.diagnostics.report import verify

    raise typer.Exit(0 if verify(Machine(**flags), report) else 1)


@command(*MACHINE)
def converge(
    case: CaseFile,
    tolerance: Annotated[
        float | None, option("ERROR", "Also find settings that meet it: 0.01 is 1%.")
    ] = None,
    **flags: Any,
) -> None:
    """Estimate a case's error, by running it again on a finer grid."""
    import smoskit as sk

    found = sk.converge(case, tolerance, **flags)
    print(found)
    raise typer.Exit(int(tolerance is not None and found.case is None))


@command("backend", "kernels", "threads", "device")
def paper(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="An experiment, or all. Leave out for the list.")
    ] = None,
    out: Folder = Path("smoskit-paper"),
    size: Annotated[
        int, typer.Option(metavar="N", min=16, help="Nodes along each axis of the 2-D experiments.")
    ] = 96,
    full: Annotated[bool, switch("--full", "The paper's own size, 512. It takes hours.")] = False,
    **flags: Any,
) -> None:
    """Recompute a table or figure of the paper, as CSV and PNG."""
    from smoskit.backends.machine import Machine
    from smoskit.diagnostics.paper import EXPERIMENTS, recompute

    if name is None:
        print("\n".join(f"{key:<18}{experiment.__doc__}" for key, experiment in EXPERIMENTS.items()))
        return
    for path in recompute(name, out, 512 if full else size, Machine(precision="double", **flags)):
        print(f"Wrote {path}", flush=True)
