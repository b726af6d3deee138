"""What machine code depends on, apart from its sources."""

import platform
import sys
from functools import cache

import llvmlite
import llvmlite.binding
import numba
import numpy as np
import scipy

from fbdev.compiled import internals


def describe(processor: tuple[str, str]) -> str:
    """Processes with the same description can run each other's kernels."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = internals.config.OPT, internals.config.BOUNDSCHECK, blas_integer_bits()
    return str((llvmlite.binding.get_process_triple(), processor, versions, settings))


@cache
def blas_integer_bits() -> int:
    """SciPy can be built with a BLAS that takes 64-bit integers, and then says so."""
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return 64 if blas.get("cython blas ilp64") else 32


def portable() -> dict[str, str]:
    """Numba's variables for a processor whose code nearly every server of this kind can run.

    x86-64-v3 has AVX2. Without the empty features, Numba would add this machine's own.
    """
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    avx2 = x86 and llvmlite.binding.get_host_cpu_features().get("avx2")
    return {"NUMBA_CPU_NAME": "x86-64-v3" if avx2 else "generic", "NUMBA_CPU_FEATURES": ""}
