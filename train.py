"""The same as `fbdev train`. It takes Hydra overrides: see conf/config.yaml."""

import sys

from fbdev.cli.train import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
