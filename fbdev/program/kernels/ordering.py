"""An order of elimination that keeps a sparse factor sparse: approximate minimum degree.

An eliminated node becomes an *element*, which stands for the clique of its neighbours, so the graph
never grows. A node's list holds both nodes and elements. Its degree is bounded as Amestoy, Davis
and Duff do: each of its elements counts only for what lies outside the newest one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import allocating, inner

NODE, ELEMENT, GONE = range(3)
CROWDED = 10  # A node with more than this times √size neighbours goes last, unexamined.


class Queue(NamedTuple):
    """A doubly linked list of the nodes of each degree."""

    first: NDArray
    following: NDArray
    preceding: NDArray
    degree: NDArray


@allocating
def minimum_degree(starts: NDArray, neighbours: NDArray, room: int) -> NDArray:
    """The nodes in order; none if the factor needs over `room` entries. It spoils `neighbours`."""
    size = len(starts) - 1
    order, kind, ends = np.empty(size, np.int64), np.zeros(size, np.int8), starts[1:].copy()
    queue = Queue(np.full(size + 1, -1), np.full(size, -1), np.full(size, -1), np.full(size, 0))
    remaining = size
    for i in range(size - 1, -1, -1):
        if ends[i] - starts[i] > 16 + CROWDED * np.sqrt(size):
            remaining -= 1
            order[remaining], kind[i] = i, GONE
        else:
            _push(queue, i, ends[i] - starts[i])

    # An element's members are members[begins[e] : begins[e] + counts[e]].
    members, begins, counts = np.empty(4 * size, np.uint32), np.full(size, 0), np.full(size, 0)
    seen, outside, used, least = np.full(size, -1), np.full(size, 0), 0, 0
    for turn in range(remaining):
        while queue.first[least] < 0:
            least += 1
        pivot = order[turn] = queue.first[least]
        _remove(queue, pivot)
        if used + size > len(members):
            members = np.concatenate((members, members))
        begins[pivot], kind[pivot] = used, ELEMENT
        for k in range(starts[pivot], ends[pivot]):
            other = neighbours[k]
            joined = neighbours[k : k + 1]
            if kind[other] == ELEMENT:
                joined, kind[other] = members[begins[other] : begins[other] + counts[other]], GONE
            for i in joined:
                if kind[i] == NODE and seen[i] != turn:
                    members[used], seen[i], used = i, turn, used + 1
        clique = members[begins[pivot] : used]
        counts[pivot] = len(clique)
        if used + len(clique) * (len(clique) - 1) // 2 > room:
            return order[:0]

        for i in clique:
            for e in neighbours[starts[i] : ends[i]]:
                if kind[e] == ELEMENT:
                    outside[e], seen[e] = (outside[e] if seen[e] == turn else counts[e]) - 1, turn
        for i in clique:
            degree, end = len(clique) - 1, starts[i]
            for other in neighbours[starts[i] : ends[i]]:
                if kind[other] == ELEMENT and other != pivot and outside[other] > 0:
                    neighbours[end], end, degree = other, end + 1, degree + outside[other]
                elif kind[other] == NODE and seen[other] != turn:
                    neighbours[end], end, degree = other, end + 1, degree + 1
            neighbours[end], ends[i] = pivot, end + 1
            degree = min(degree, remaining - turn - 1)
            _remove(queue, np.int64(i))
            _push(queue, np.int64(i), degree)
            least = min(least, degree)
    return order


@inner
def _push(queue: Queue, i: int, degree: int) -> None:
    after = queue.first[degree]
    queue.first[degree], queue.degree[i] = i, degree
    queue.following[i], queue.preceding[i] = after, -1
    if after >= 0:
        queue.preceding[after] = i


@inner
def _remove(queue: Queue, i: int) -> None:
    before, after = queue.preceding[i], queue.following[i]
    if before >= 0:
        queue.following[before] = after
    else:
        queue.first[queue.degree[i]] = after
    if after >= 0:
        queue.preceding[after] = before
