"""Lets Ctrl-C end a kernel. Python hears a signal only in its main thread, between calls."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from fbdev.compiled.jit import over_batch, ready
from fbdev.compiled.loop import Settings
from fbdev.compiled.policies import Rule

_SHORT = 3e8  # nanoseconds. Work that must end sooner does not pay for a thread.


def runner(
    settings: Settings, rule: Rule, batch: int, dim: int, operators: float
) -> Callable[..., None]:
    """`over_batch`, or its like that can be interrupted, if all the iterations would take long.

    `operators` is about how many nanoseconds a pass spends outside the loop and its policy.
    """
    each = operators + 1000 + dim * (100 + 5 * rule.memory + rule.weights.size / 20)
    if each * batch * settings.max_iterations < _SHORT:
        return over_batch
    if threading.current_thread() is not threading.main_thread():
        return over_batch

    def in_worker(function: Any, batch: int, dim: int, *arguments: Any) -> None:
        ready(function, arguments)
        pool = ThreadPoolExecutor(1)
        try:
            work = pool.submit(over_batch, function, batch, dim, *arguments)
            while not wait([work], 0.1).done:  # Not every system interrupts a wait without end.
                pass
        except BaseException:
            settings.stop[0] = 1
            raise
        finally:
            pool.shutdown(wait=False)  # The worker writes only to results that nobody will read.
        work.result()

    return in_worker
