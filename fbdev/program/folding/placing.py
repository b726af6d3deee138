"""The rows as the terms of a `Program`. One with a single entry becomes a term on its variable."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbdev.method.solution import Solution
from fbdev.program.folding.flat import Flat, Memo, Rows
from fbdev.program.problem import Program
from fbdev.terms import Between, Huber, Outside, Square

DENSE = 0.5  # A block with this share of nonzeros is handed over dense, which spares conversions.
ON_ROWS = {"limits": Between, "kinks": Outside, "squares": Square, "hubers": Huber}
ON_VARIABLES = {"bounds": Between, "own kinks": Outside}
HARD, KINKED, SQUARED, ROUNDED, PLACED = range(5)  # The first four follow the order of those names.
NO_EFFECT = {"lower": -np.inf, "upper": np.inf, "below": 0.0, "above": 0.0}


class _Block(NamedTuple):
    rows: np.ndarray
    A: Any  # None for a term on the variables
    columns: Any = slice(None)
    entries: Any = 1.0


class _Plan:
    """Where each row goes, and the last program that was built so, whose work `replace` keeps."""

    def __init__(self, P: csr_array, A: csr_array, kinds: np.ndarray, may_own: np.ndarray) -> None:
        def own(rows: np.ndarray) -> _Block:
            return _Block(rows, None, A.indices[A.indptr[rows]], A.data[A.indptr[rows]])

        single, kinds, blocks = (np.diff(A.indptr) == 1) & may_own, kinds.copy(), {}
        self.squares = own(np.flatnonzero(single & (kinds == SQUARED)))
        kinds[self.squares.rows] = PLACED
        for kind, name in enumerate(ON_VARIABLES):  # A variable has room for one of each.
            found = own(np.flatnonzero(single & (kinds == kind)))
            blocks[name] = own(found.rows[np.unique(found.columns, return_index=True)[1]])
            kinds[blocks[name].rows] = PLACED
        for kind, name in enumerate(ON_ROWS):
            block = A[rows := np.flatnonzero(kinds == kind)]
            is_dense = block.nnz > DENSE * len(rows) * A.shape[1]
            blocks[name] = _Block(rows, block.toarray() if is_dense else block)
        self.blocks = {name: block for name, block in blocks.items() if len(block.rows)}
        self.P = P if P.nnz else None
        self._last: Program | None = None

    def program(self, q: np.ndarray, values: dict[str, dict[str, np.ndarray]]) -> Program:
        if self._last is None:
            kinds = ON_ROWS | ON_VARIABLES
            terms = [
                kinds[name](**values[name], A=b.A, name=name) for name, b in self.blocks.items()
            ]
            self._last = Program(self.P, q, [Square(**values["diagonal"], name="diagonal"), *terms])
        else:
            self._last = self._last.replace(q=q, **values)
        return self._last


class Placed:
    """`program` has the variables of `flat`."""

    def __init__(self, flat: Flat, memo: Memo) -> None:
        rows, (self._m, n) = flat.rows, flat.A.shape
        steep = np.isinf(rows.below) | np.isinf(rows.above)
        kinds = np.select([rows.hard, rows.sharp, steep], [HARD, KINKED, SQUARED], ROUNDED)
        # A kink with a limit keeps its row, so that a variable's limits are all in its bounds.
        self._plan = plan = memo(_Plan, flat.P, flat.A, kinds, (kinds != KINKED) | ~steep)
        own = plan.squares
        self._squares = squares = rows.take(own.rows).over(own.entries)
        diagonal = flat.diagonal + np.bincount(own.columns, squares.curvature, n)
        values = {"diagonal": {"weight": diagonal}}
        for name, block in plan.blocks.items():
            if name in ON_ROWS:
                values[name] = _arguments(ON_ROWS[name], rows.take(block.rows))
                continue
            values[name] = {}
            scaled = rows.take(block.rows).over(block.entries)
            for field, value in _arguments(ON_VARIABLES[name], scaled).items():
                values[name][field] = np.full(n, NO_EFFECT[field])
                values[name][field][block.columns] = value
        pull = np.bincount(own.columns, squares.curvature * squares.lower, n)
        self.program = plan.program(flat.q - pull, values)

    def multipliers(self, solution: Solution) -> np.ndarray:
        y, own, squares = self._gather(solution.multipliers), self._plan.squares, self._squares
        y[own.rows] = squares.curvature * (solution.x[own.columns] - squares.lower) / own.entries
        return y

    def certificate(self, proof: np.ndarray) -> np.ndarray:
        """The rows' weights in a proof of infeasibility, from those of the coordinates."""
        places = zip(self.program.terms, self.program._layout.places, strict=True)
        limited = "bounds", "limits", "kinks"
        return self._gather({str(t.name): proof[at] for t, at in places if t.name in limited})

    def _gather(self, named: dict[str, np.ndarray]) -> np.ndarray:
        y = np.zeros(self._m)
        for name, block in self._plan.blocks.items():
            if name in named:
                y[block.rows] = named[name][block.columns] / block.entries
        return y


def _arguments(kind: type, rows: Rows) -> dict[str, np.ndarray]:
    if kind is Square:
        return {"centre": rows.lower, "weight": rows.curvature}
    if kind is Huber:
        return {
            "centre": rows.lower,
            "delta": rows.above / rows.curvature,
            "weight": rows.curvature,
        }
    return dict(zip(Between.values if kind is Between else Outside.values, rows, strict=False))
