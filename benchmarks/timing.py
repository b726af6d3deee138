"""How things are timed and printed."""

import random
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

Clock = Callable[[], float]


def median_seconds(call: Callable[[], object], budget: float = 0.5) -> float:
    """The median of warm calls: at least five, and as many as fit in `budget` seconds."""
    call()
    times: list[float] = []
    while len(times) < 5 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def timed(call: Callable[[], Any], clock: Clock = time.perf_counter) -> tuple[Any, float]:
    start = clock()
    result = call()
    return result, clock() - start


def interleaved(
    calls: Mapping[str, Callable[[], object]],
    earlier: Mapping[str, float] | None = None,
    clock: Clock = time.perf_counter,
) -> dict[str, float]:
    """Each call's median seconds. The calls take five turns each, so that they share any noise.

    A quick call runs once untimed, to refill the caches, and then for 3 ms. A call sits out once
    it has had 0.1 s, which includes a run that was timed `earlier`.
    """
    times = {name: [earlier[name]] if earlier and name in earlier else [] for name in calls}
    for _ in range(5):
        # Shuffled afresh each time, since a call runs faster after one like itself.
        for name, call in random.sample(list(calls.items()), len(calls)):
            spent = sum(times[name])
            if min(times[name], default=0) < 0.01:
                call()
            while spent < 0.1 and sum(times[name]) < spent + 0.003:
                times[name].append(timed(call, clock)[1])
    return {name: statistics.median(each) for name, each in times.items()}


def interleaved_means(problems: Iterable[Mapping[str, Callable[[], object]]]) -> dict[str, float]:
    """The mean of `interleaved` over problems, each of which has the same names for its calls."""
    times = [interleaved(calls) for calls in problems]
    return {name: statistics.mean(each[name] for each in times) for name in times[0]}


def peak_bytes() -> int:
    """On Linux, `ru_maxrss` starts from the parent's peak, and VmHWM does not."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f}" if seconds >= 0.1 else f"{1e3 * seconds:.3g}"


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(columns)
    row(["---"] * len(columns))


def row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
