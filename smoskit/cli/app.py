"""The application, and the flags that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from smoskit.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
Backend = Annotated[
    str | None, typer.Option(metavar="numpy|cupy", help="Default: $SMOSKIT_BACKEND, or numpy.")
]
Kernels = Annotated[str, typer.Option(metavar="auto|portable|fused", help="auto is fused.")]
Precision = Annotated[str, typer.Option(metavar="single|double", help="Of the wavefield.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="CPU threads a shot. Default: all cores.")]
Device = Annotated[int | None, typer.Option(metavar="N", help="The GPU to use. Default: 0.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is there.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Run shots on a local Dask cluster.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run shots on this Dask cluster.")]
Mpi = Annotated[
    bool | None,
    typer.Option("--mpi/--no-mpi", help="Under mpiexec: split each shot over the ranks; or run alone."),
]
MemoryBudget = Annotated[
    str | None, typer.Option(metavar="BYTES", help="For a gradient, such as 4e9 or 4GB.")
]


def names_in(text: str) -> list[str]:
    return text.lower().replace(",", " ").split()


def size_in_bytes(text: str | None) -> float | None:
    if text is None:
        return None
    if (
        not (found := re.fullmatch(r"([\d.]+(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", text.strip().lower()))
        or found[1].count(".") > 1
        or found[1] == "."
    ):
        raise InputError(f"'{text[:40]}' should be a number of bytes, such as 4e9 or 4GB.", "memory_budget")
    return float(found[1]) * float(1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ")


def _print_version(asked: bool) -> None:
    if asked:
        import smoskit

        print(f"smoskit {smoskit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate seismic and ultrasonic waves in lossy media with true constant Q."""
