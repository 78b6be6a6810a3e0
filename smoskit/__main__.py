"""`python -m smoskit` is the command line."""

import sys

from smoskit.cli import launch

if __name__ == "__main__":
    sys.exit(launch())
