"""`python -m fbdev` is the `fbdev` command."""

import sys

from fbdev.cli import run

if __name__ == "__main__":
    sys.exit(run())
