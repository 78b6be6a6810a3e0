"""Benchmark commits with asv.

python scripts/dashboard.py publish RANGE [ASV FLAGS]   benchmark a git range, and write the dashboard
python scripts/dashboard.py compare OLD NEW [ASV FLAGS] exit 1 if NEW is 20% slower or less accurate
python scripts/dashboard.py smoke                       run each benchmark once, on the installed package
"""

import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "asv_bench"


def asv(*arguments: str) -> int:
    return subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=FOLDER, check=False).returncode


def main(arguments: list[str]) -> int:
    match arguments:
        case ["publish", _, *_]:
            status = asv("machine", "--yes") or asv(
                "run", "--skip-existing-successful", "--show-stderr", *arguments[1:]
            )
            status = asv("publish") or status
            print(f"To see it: cd {FOLDER} && asv preview")
            return status
        case ["compare", _, _, *_]:  # `asv compare` exits 0 on a regression, but `asv continuous` does not
            return asv("machine", "--yes") or asv(
                "continuous", "--factor", "1.2", "--show-stderr", *arguments[1:]
            )
        case ["smoke", *flags]:
            os.environ["SMOSKIT_SMOKE"] = "1"  # tiny grids, which only show that each benchmark runs
            return asv("machine", "--yes") or asv(
                "run", "--python=same", "--quick", "--dry-run", "--show-stderr", *flags
            )
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
