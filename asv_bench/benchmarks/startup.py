"""What comes before the first step."""

import subprocess
import sys
import tempfile
from pathlib import Path

import smoskit as sk
from smoskit import examples

from .workloads import heterogeneous

_HELP = """
import contextlib, io
from smoskit.cli import main
with contextlib.redirect_stdout(io.StringIO()):  # asv reads the time from there
    main(["--help"])
"""


def small_run(folder: Path) -> None:
    """The whole command for 0.3 s of the `first` example, without snapshots."""
    case = folder / "small.toml"
    text = examples.write("first", folder, overwrite=True).read_text(encoding="utf-8").split("[snapshots]")[0]
    case.write_text(text.replace("duration = 1.0", "duration = 0.3"), encoding="utf-8")
    command = [sys.executable, "-m", "smoskit", "run", str(case), "--out", str(folder), "--overwrite"]
    subprocess.run(command, check=True, capture_output=True)


class Startup:
    rounds = 1
    repeat = (1, 3, 10.0)

    def timeraw_help(self) -> str:
        return _HELP

    def timeraw_import(self) -> str:
        return "from smoskit import simulate"

    def time_small_run(self) -> None:
        """It compiles its kernels, as every run does, so the first after installing takes no longer."""
        with tempfile.TemporaryDirectory() as folder:
            small_run(Path(folder))


class Planning:
    param_names = ("cells",)
    params = (["512x512", "100x100x100"],)
    rounds = 1
    repeat = (3, 5, 10.0)

    def setup(self, cells: str) -> None:
        self.case = heterogeneous(tuple(map(int, cells.split("x")))).replace(solver=sk.Solver())

    def time_plan(self, cells: str) -> None:
        sk.check(self.case)
