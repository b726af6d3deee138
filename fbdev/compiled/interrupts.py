"""Lets Ctrl-C end a kernel. Python hears a signal only in its main thread, between calls."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from fbdev.compiled.jit import over_batch, ready, thread_count
from fbdev.compiled.loop import Settings
from fbdev.compiled.policies import Rule

_SHORT = 3e8  # nanoseconds. Work that must end sooner does not pay for a thread.
_USUAL = 200  # iterations. Most solves need fewer, whatever their limit.


def attempts(
    settings: Settings, rule: Rule, batch: int, dim: int, operators: float
) -> list[tuple[Settings, Callable[..., None]]]:
    """Settings, each with `over_batch` or its like, to try in turn until a run ends by itself.

    A run that may be long goes to another thread. That costs as much as a small solve, which
    therefore has a short try first. `operators` is about how many nanoseconds a pass spends outside
    the loop and its policy.
    """
    each = operators + 1000 + dim * (100 + 5 * rule.memory + rule.weights.size / 20)
    brief = int(_SHORT / (each * batch))
    if settings.max_iterations <= brief or threading.current_thread() != threading.main_thread():
        return [(settings, over_batch)]
    long = settings, partial(_in_worker, settings)
    if brief < _USUAL or settings.tol == 0:
        return [long]
    return [(settings._replace(max_iterations=brief), over_batch), long]


def _in_worker(settings: Settings, function: Any, batch: int, dim: int, *arguments: Any) -> None:
    ready(function, arguments)
    pool = ThreadPoolExecutor(1)
    try:
        # `numba.set_num_threads` holds for the thread that called it, which is this one.
        work = pool.submit(over_batch, function, batch, dim, *arguments, threads=thread_count())
        while not wait([work], 0.1).done:  # Not every system interrupts a wait without end.
            pass
    except BaseException:
        settings.stop[0] = 1
        raise
    finally:
        pool.shutdown(wait=False)  # The worker writes only to results that nobody will read.
    work.result()
