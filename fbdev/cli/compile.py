"""`fbdev compile`: builds the kernels now, so that no later run has to."""

import os
import subprocess
import sys
from argparse import Namespace
from functools import partial

from fbdev.compiled import target
from fbdev.precompile import precompile


def run(flags: Namespace) -> int:
    if not flags.portable:
        precompile(flags.parts, partial(print, flush=True))
        return 0
    # Numba chooses its processor once, as it starts, so another process compiles.
    variables = target.portable()
    command = [sys.executable, "-m", "fbdev", "compile", *flags.parts]
    status = subprocess.call(command, env=os.environ | variables)
    if status == 0:
        settings = " ".join(f"{name}={value}" for name, value in variables.items())
        print(f"Wherever they are to be used, set {settings}")
    return status
