"""The same as `fbdev evaluate`. It takes Hydra overrides: see conf/config.yaml."""

import sys

from fbdev.cli.evaluate import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
