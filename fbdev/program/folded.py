"""`fold`: a `Program` that is solved without its slack variables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request, checked_start
from fbdev.method.solution import Solution, Status
from fbdev.program import storage
from fbdev.program.problem import Program
from fbdev.program.reading import Part
from fbdev.program.result import BLAME, Verdict, listed

if TYPE_CHECKING:  # These need SciPy's sparse matrices, which are slow to import.
    from fbdev.program.folding.flat import Flat, Memo, Rows
    from fbdev.program.folding.steps import Folding
    from fbdev.unrolled.inclusion import Inclusion


def fold(problem: Program) -> Folded:
    """The same problem, with its slack variables turned into terms, and its rows tidied.

    Solve it as you would `problem`. The solution has all of its variables and named multipliers.
    """
    from fbdev.program.folding.flat import Memo

    return Folded(problem, Memo())


class Folded:
    """What `fold` gives. `program` is the smaller `Program` that is solved, or trained on."""

    def __init__(self, problem: Program, memo: Memo) -> None:
        from fbdev.program.folding.steps import Folding

        if not isinstance(problem, Program):
            raise InputError(f"fold takes a Program, not {type(problem).__name__}.")
        if problem.batched or problem._tensors:
            raise InputError("fold takes one Program of arrays, not a batch or one with tensors.")
        self._problem, self._memo = problem, memo
        self._folding = Folding(_flatten(problem, memo), memo)
        self.program = self._folding.program

    def __repr__(self) -> str:
        return f"Folded({self._problem._form.n} variables into {self.program._form.n})"

    def replace(self, **changes: Any) -> Folded:
        """As `Program.replace`. What was done for the matrices is kept while it still holds."""
        return Folded(self._problem.replace(**changes), self._memo)

    def objective(self, x: Any) -> Any:
        return self._problem.objective(x)

    # The `Problem` protocol of fbdev.solver.

    def inclusion(self, splitting: str | None = None) -> Inclusion:
        return self._problem.inclusion(splitting)

    def answer(self, request: Request) -> Solution:
        folding = self._folding
        inner = self.program.answer(request._replace(warm_start=self._start(request.warm_start)))
        prices = _Prices(self._problem, folding, inner)
        findings = {0: prices.verdict()} if inner._findings else {}
        return replace(inner, x=folding.values(inner.x), _prices=prices, _findings=findings)

    def _start(self, given: Any) -> Any:
        n = self._problem._form.n
        if isinstance(given, Solution):
            if isinstance(given._prices, _Prices) and len(given.x) == n:
                return self._folding.start(given._prices.folding, given._prices.inner)
            given = given.x if np.all(given.converged) else None
        return None if given is None else checked_start(given, 1, n)[..., self._folding.columns]


class _Prices(NamedTuple):
    """The folded program's solution, read in the terms of the whole one."""

    problem: Program
    folding: Folding
    inner: Solution

    def named(self) -> dict[str, np.ndarray]:
        shares = self._by_term(self.folding.multipliers(self.inner))
        return {part.term.name: y for part, y in shares if part.term.name is not None}

    def verdict(self) -> Verdict:
        if self.inner.status == Status.UNBOUNDED:
            cause = "The program is unbounded: the objective falls without end."
            return Verdict(Status.UNBOUNDED, cause)
        proof = self.folding.certificate(self.inner)
        blamed = self._by_term(abs(proof) > BLAME * abs(proof).max())
        names = [f"{part.label} at {listed(np.flatnonzero(at))}" for part, at in blamed if at.any()]
        cause = f"The program is infeasible. These limits conflict: {'; '.join(names)}."
        return Verdict(Status.INFEASIBLE, cause)

    def _by_term(self, y: np.ndarray) -> list[tuple[Part, np.ndarray]]:
        parts, n = self.problem._parts, self.problem._form.n
        ends = np.cumsum([n if part.A is None else part.A.shape[0] for part in parts], dtype=int)
        return list(zip(parts, np.split(y, ends), strict=False))


def _flatten(problem: Program, memo: Memo) -> Flat:
    """Every term as rows, in their order."""
    from scipy.sparse import csr_array

    from fbdev.program.folding.flat import Flat, Rows

    n, parts, hessian = problem._form.n, problem._parts, problem._hessian
    P = storage.as_sparse(hessian.whole()).to_scipy() if hessian else csr_array((n, n))
    blocks = [storage.identity(n) if part.A is None else part.A for part in parts]
    each = [_rows(part, block.shape[0]) for part, block in zip(parts, blocks, strict=True)]
    rows = Rows.joined(Rows(*np.empty((5, 0))), *each)
    A = storage.stack_sparse(blocks, n).to_scipy()
    return Flat.of(P, problem._linear + np.zeros(n), A, rows, memo)


def _rows(part: Part, m: int) -> Rows:
    from fbdev.program.folding.flat import Rows

    piece, zeros = part.piece, np.zeros(m)
    if piece.lower is not None:
        return Rows.between(piece.lower + zeros, piece.upper + zeros)
    curvature = np.inf if piece.curvature is None else piece.curvature
    fields = np.array([value + zeros for value in (*piece[:4], curvature)])
    fields[2:, fields[4] == 0] = [[0], [0], [np.inf]]  # no weight: a kink without slopes
    return Rows(*fields)
