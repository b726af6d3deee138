"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_UNWRAPPED = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORK_PER_THREAD = 2_000  # coordinates; below this, starting a thread costs more than it saves
_SHARE = 40  # instances
_SOURCES = ("constants.py", "compiled/*.py", "*/**/kernels/*.py", "*/terms.py")


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It counts no references, so it cannot make arrays."""
    return numba.njit(function, _nrt=False, **_UNWRAPPED)  # type: ignore[call-overload]


def inline(function: Callable[..., Any]) -> Any:
    """An `inner` function of one coordinate. The loops that call it vectorise."""
    return numba.njit(function, _nrt=False, forceinline=True, **_UNWRAPPED)  # type: ignore[call-overload]


def allocating(function: Callable[..., Any]) -> Any:
    """A function that only kernels call, and that makes or returns arrays."""
    return numba.njit(function, **_UNWRAPPED)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, cached on disk if any folder can be written."""
    folder, previous = _cache_folder(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = folder or previous  # type: ignore[attr-defined]
    try:
        return numba.njit(function, cache=bool(folder), nogil=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


def over_batch(function: Callable[..., None], batch: int, dim: int, *arguments: Any) -> None:
    """Call `function(first, last, *arguments)` on a share of the batch in each thread."""
    if batch == 1:
        return function(0, 1, *arguments)
    allowed = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = min(allowed, batch, batch * dim // _WORK_PER_THREAD)
    if threads <= 1:
        return function(0, batch, *arguments)
    # Instances differ in their iterations, so a thread that is done takes another share.
    count = min(max(batch // _SHARE, threads), 16 * threads)
    shares = iter([(batch * i // count, batch * (i + 1) // count) for i in range(count)])

    def work() -> None:
        for first, last in shares:
            function(first, last, *arguments)

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()


@cache
def _cache_folder() -> str | None:
    """A folder named after all the sources: Numba itself misses a change in a callee's file."""
    package = Path(__file__).parent.parent
    sources = [path for pattern in _SOURCES for path in sorted(package.glob(pattern))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        folder = Path(root, "fbdev", digest)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return None


class _Announcer(event.Listener):
    """Explains the pause of a first compile."""

    announced = False

    def on_start(self, compile_event: Any) -> None:
        function = compile_event.data["dispatcher"].py_func
        if self.announced or not function.__module__.startswith("fbdev."):
            return
        self.announced = True
        kept = (
            "It is cached for later runs" if _cache_folder() else "Set NUMBA_CACHE_DIR to keep it"
        )
        print(f"fbdev: compiling the solver, which takes about 30 s. {kept}.", file=sys.stderr)

    def on_end(self, compile_event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
