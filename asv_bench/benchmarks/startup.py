"""What comes before the first step."""

import smoskit as sk

from .workloads import heterogeneous

_HELP = """
import contextlib, io
from smoskit.cli import main
with contextlib.redirect_stdout(io.StringIO()):  # asv reads the time from there
    main(["--help"])
"""
_TINY = """
import smoskit as sk
sk.simulate(sk.Grid((100, 100), 10), sk.Medium(vp=2000, rho=2000, qp=50, reference_frequency=10),
            sk.Explosion((500, 500), sk.Ricker(10)), sk.Receivers([(100, 100)]), duration=0.5)
"""


class Startup:
    rounds = 1
    repeat = (1, 3, 10.0)

    def timeraw_help(self) -> str:
        return _HELP

    def timeraw_import(self) -> str:
        return "from smoskit import simulate"

    def timeraw_cached_run(self) -> str:
        return _TINY

    def timeraw_compiling_run(self) -> tuple[str, str]:
        return (
            _TINY,
            "import os, tempfile; cache = tempfile.TemporaryDirectory(); "
            "os.environ['NUMBA_CACHE_DIR'] = cache.name",
        )


class Planning:
    param_names = ("cells",)
    params = (["512x512", "100x100x100"],)
    rounds = 1
    repeat = (3, 5, 10.0)

    def setup(self, cells: str) -> None:
        self.case = heterogeneous(tuple(map(int, cells.split("x")))).replace(solver=sk.Solver())

    def time_plan(self, cells: str) -> None:
        sk.check(self.case)
