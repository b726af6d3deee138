"""`python -m fbdev` is the `fbdev` command."""

import sys

from fbdev.cli import main

if __name__ == "__main__":
    sys.exit(main())
