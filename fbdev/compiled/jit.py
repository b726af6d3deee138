"""How kernels are compiled and spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from fbdev.compiled import cache, internals

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_WORK_PER_THREAD = 2_000  # coordinates; below this, starting a thread costs more than it saves
_SHARE = 40  # instances


def _linked(function: Callable[..., Any], counts: bool = False, **options: bool) -> Any:
    settings = _OPTIONS | internals.link_only() | options
    return internals.dispatcher(function, counts=counts, **settings)


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It counts no references, so it cannot make arrays."""
    return _linked(function)


def inline(function: Callable[..., Any]) -> Any:
    """An `inner` function of one coordinate. The loops that call it vectorise."""
    return _linked(function, forceinline=True)


def strict(function: Callable[..., Any]) -> Any:
    """An `inline` function whose arithmetic the compiler may not merge with its caller's."""
    return _linked(function, forceinline=True, fastmath=False)


def allocating(function: Callable[..., Any]) -> Any:
    """A function that only kernels call, and that makes or returns arrays."""
    return _linked(function, counts=True)


def kernel(function: Callable[..., Any], counts: bool = True) -> Any:
    """A function that Python calls, cached on disk if any folder can be written."""
    dispatcher = internals.dispatcher(function, counts=counts, nogil=True, **_OPTIONS)
    with suppress(OSError):  # Without its source, stale code could not be told from fresh.
        internals.keep(dispatcher, cache.Files(function))
    # To Numba a read-only array is a new type. A copy is far cheaper than a compile.
    internals.convert_before_compiling(dispatcher, _writable)
    return dispatcher


def borrowing(function: Callable[..., Any]) -> Any:
    """A `kernel` that counts no references to its arguments, which saves 0.1 µs on each array.

    It cannot return an array, and only its `allocating` callees can make one.
    """
    return kernel(function, counts=False)


def ready(function: Any, arguments: tuple[Any, ...]) -> None:
    """Compile a kernel of `over_batch` in this thread, where Ctrl-C is heard, by an empty share."""
    if not function.signatures:
        function(0, 0, *arguments)


def thread_count() -> int:
    """The threads that a batch may take, if it is solved from the calling one.

    `numba.set_num_threads` and NUMBA_NUM_THREADS limit them. Where the latter is not set, so does
    OMP_NUM_THREADS, which is how schedulers and Dask tell a task its share.
    """
    limit = internals.thread_limit()
    share = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if "NUMBA_NUM_THREADS" not in os.environ and share.isdecimal() and int(share):
        return min(limit, int(share))
    return limit


def over_batch(
    function: Callable[..., None], batch: int, dim: int, *arguments: Any, threads: int | None = None
) -> None:
    """Call `function(first, last, *arguments)` on a share of the batch in each thread."""
    useful = min(batch, batch * dim // _WORK_PER_THREAD)
    threads = min(useful, threads or thread_count()) if useful > 1 else 1
    if threads == 1:
        function(0, batch, *arguments)
        return
    # Instances differ in their iterations, so a thread that is done takes another share.
    count = min(max(batch // _SHARE, threads), 16 * threads)
    shares = iter([(batch * i // count, batch * (i + 1) // count) for i in range(count)])

    def work() -> None:
        for first, last in shares:
            function(first, last, *arguments)

    ready(function, arguments)
    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = [pool.submit(work) for _ in range(threads - 1)]
            work()
        finally:
            list(shares)  # After Ctrl-C, the other threads must find no more to do.
        for other in others:
            other.result()


def _writable(value: Any) -> Any:
    """`value` itself if it has no read-only or unaligned array, also within tuples; else a copy."""
    if isinstance(value, np.ndarray):
        return value if value.flags.behaved else np.array(value, order="C")
    if not isinstance(value, tuple):
        return value
    items = [_writable(item) for item in value]
    if all(new is old for new, old in zip(items, value, strict=True)):
        return value
    return getattr(value, "_make", tuple)(items)
