"""`python -m benchmarks [NAME…]` prints the tables of docs/benchmarks.md."""

import os
import platform
import sys
from importlib import import_module

from benchmarks.workloads import path_of

NAMES = ("solvers", "networks", "policies", "scaling", "backtest", "startup", "operators")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmarks {sorted(unknown)}. Choose from: {', '.join(NAMES)}.")
    data = "real data" if path_of("etf53") else "generated data, as FBDEV_SHARED is not set"
    print(
        f"{platform.machine()}, {os.cpu_count()} CPUs, Python {platform.python_version()}, {data}."
    )
    for name in sys.argv[1:] or NAMES:
        import_module(f"benchmarks.{name}").main()
