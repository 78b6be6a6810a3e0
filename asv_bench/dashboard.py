"""Benchmark commits with asv: python -m asv_bench.dashboard COMMAND

publish [RANGE [ASV FLAGS]]   benchmark a git range, if one is given, and write the pages
compare OLD NEW [ASV FLAGS]   exit 1 if NEW is 20% slower or less accurate
smoke [ASV FLAGS]             run each benchmark once, on the installed package
"""

import os
import platform
import re
import subprocess
import sys
import tarfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
PAGES = FOLDER / ".asv/html"
MACHINE = ("--machine", f"{platform.machine()}-{os.cpu_count()}-cores")
"""Results are filed under this, and not under the name of the host."""
BUNDLE = "0.5.1"
"""The last release of asv that holds the scripts of its pages. Later ones load the same from the web."""
SCRIPTS = {
    "jquery-3.3.1.min.js": "jquery-3.3.1.min.js",
    "jquery.flot.min.js": "jquery.flot-0.8.3.min.js",
    **{
        f"jquery.flot.{part}.min.js": f"jquery.flot-0.8.3.{part}.min.js"
        for part in ("time", "selection", "categories")
    },
    "jquery.flot.orderBars.js": "jquery.flot.orderBars.js",
    "stupidtable.min.js": "stupidtable.js",
    "md5.min.js": "md5.js",
    "bootstrap.min.js": "bootstrap-3.1.0.min.js",
    "bootstrap.min.css": "bootstrap-3.1.0.min.css",
}
"""By the name on the web: that in the bundle."""


def asv(*arguments: str) -> int:
    return subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=FOLDER, check=False).returncode


def measure(command: str, *flags: str) -> int:
    return asv("machine", "--yes", *MACHINE) or asv(command, *MACHINE, "--show-stderr", *flags)


def keep_offline() -> None:
    """Put what the pages load beside them. The bundle is fetched by pip, once."""
    archive = PAGES.with_name(f"asv-{BUNDLE}.tar.gz")
    if not archive.exists():
        fetch = [
            "pip",
            "download",
            "-q",
            "--no-deps",
            "--no-binary",
            "asv",
            f"asv=={BUNDLE}",
            "-d",
            str(archive.parent),
        ]
        subprocess.run([sys.executable, "-m", *fetch], check=True)
    with tarfile.open(archive) as bundle:
        for name, own in SCRIPTS.items():
            member = bundle.extractfile(f"asv-{BUNDLE}/asv/www/vendor/{own}")
            assert member is not None
            (PAGES / name).write_bytes(member.read())

    def local(found: re.Match[str]) -> str:
        if found[2] not in SCRIPTS:
            raise SystemExit(f"The pages need {found[2]}, which SCRIPTS does not list.")
        return f'{found[1]}="{found[2]}"'

    index = PAGES / "index.html"
    index.write_text(
        re.sub(
            r'(src|href)="https:[^"]*/([^"/]+)"\s+integrity="[^"]*"\s+crossorigin="\w+"',
            local,
            index.read_text(),
        )
    )


def main(arguments: list[str]) -> int:
    match arguments:
        case ["publish", *flags]:
            status = measure("run", "--skip-existing-successful", *flags) if flags else 0
            if failure := asv("publish"):
                return failure
            keep_offline()
            print(f"To see it: cd {FOLDER} && asv preview")
            return status
        case ["compare", _, _, *_]:  # `asv compare` exits 0 on a regression, but `asv continuous` does not
            return measure("continuous", "--factor", "1.2", *arguments[1:])
        case ["smoke", *flags]:
            os.environ["SMOSKIT_SMOKE"] = "1"  # tiny grids, which only show that each benchmark runs
            return measure("run", "--python=same", "--quick", "--dry-run", *flags)
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
