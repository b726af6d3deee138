"""The solver class that CVXPY calls. All that depends on CVXPY's insides is here."""

import time
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import cvxpy.settings as keys
import numpy as np
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as Result
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy.sparse import csc_array

from fbdev.checkpoint import load, shipped
from fbdev.errors import InputError
from fbdev.method.solution import Solution, Status
from fbdev.program.folding.flat import Flat, Memo, Rows
from fbdev.program.folding.steps import Folding
from fbdev.solver import Solver

OPTIONS = "tol", "max_iterations", "record"
CVXPYS_OWN = {"use_quad_obj"}  # It reads this option, and still passes it on.
STATUSES = {
    Status.SOLVED: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.MAX_ITERATIONS: keys.USER_LIMIT,
    Status.INVALID: keys.SOLVER_ERROR,
}


class Attempt(NamedTuple):
    """One solve. CVXPY keeps the last with the model."""

    data: Mapping[str, Any]
    memo: Memo
    folding: Folding
    solution: Solution
    setup_time: float
    solve_time: float


class FBDEV(QpSolver):
    """Solves any model that CVXPY reduces to a QP or an LP: `model.solve(solver=FBDEV())`.

    `checkpoint` is a `Solver`, or whatever `fbdev.load` opens. The default is the shipped network.
    `model.solve` takes the options `tol`, `max_iterations` and `record` of `Solver.solve`.
    """

    # Bounds come as rows, which are folded. That way their limits can be parameters in any version,
    # and CVXPY 1.9.4 does not derive NaN bounds for the slack of a `maximum`.
    BOUNDED_VARIABLES = False

    def __init__(self, checkpoint: Solver | str | PathLike[str] | None = None) -> None:
        if checkpoint is None:
            checkpoint = shipped("program")
        if not isinstance(checkpoint, Solver | str | PathLike):
            raise InputError(
                f"FBDEV takes a Solver or a checkpoint's path, not {checkpoint!r:.60}."
            )
        self.solver = checkpoint if isinstance(checkpoint, Solver) else load(checkpoint)

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a model afresh unless its solver equals the last one."""
        return isinstance(other, FBDEV) and other.solver is self.solver

    def __hash__(self) -> int:
        return id(self.solver)

    def name(self) -> str:
        return "FBDEV"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{fbdev,\n  title = {fbdev: learned, safeguarded operator splitting}\n}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The rows Ax + b, of which the first are 0 and the others at least 0.

        `QpSolver.apply` would copy A into two matrices, only for them to be joined again.
        """
        if not self.accepts(problem):
            raise SolverError("FBDEV solves only linear and quadratic programs, without integers.")
        if problem.P is None:
            q, offset, A, b = problem.apply_parameters()
            P = csc_array((len(q), len(q)))
        else:
            P, q, offset, A, b = problem.apply_parameters(quad_obj=True)
        data = {keys.P: P, keys.Q: q, keys.A: A, keys.B: b, self.DIMS: problem.cone_dims}
        inverse = {self.VAR_ID: problem.x.id, keys.OFFSET: offset, "rows": problem.constraints}
        return data | {keys.PARAM_PROB: problem}, inverse

    def solve_via_data(
        self,
        data: Mapping[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Mapping[str, Any] | None,
        solver_cache: dict[str, Attempt] | None = None,
    ) -> Attempt:
        options = {k: v for k, v in (solver_opts or {}).items() if k not in CVXPYS_OWN}
        if unknown := options.keys() - OPTIONS:
            raise InputError(
                f"FBDEV has no option {', '.join(sorted(unknown))}. It has {', '.join(OPTIONS)}."
            )
        cache, began = {} if solver_cache is None else solver_cache, time.perf_counter()
        last = cache.get(self.name())
        memo = last.memo if last else Memo()
        try:
            folding = folded(data, memo)
        except InputError as error:
            raise SolverError(f"FBDEV cannot solve this model. {error}") from error
        start = folding.start(last.folding, last.solution) if last and warm_start else None
        ready = time.perf_counter()
        solution = self.solver.solve(folding.program, warm_start=start, **options)
        times = ready - began, time.perf_counter() - ready
        cache[self.name()] = attempt = Attempt(data, memo, folding, solution, *times)
        if verbose:
            print(_report(attempt))
        return attempt

    def invert(self, attempt: Attempt, inverse_data: Any) -> Result:
        data, folding, solution = attempt.data, attempt.folding, attempt.solution
        status = STATUSES[solution.status]
        statistics = {
            keys.SETUP_TIME: attempt.setup_time,
            keys.SOLVE_TIME: attempt.solve_time,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }

        def duals(y: np.ndarray) -> dict[int, Any]:
            inequalities = y[data[self.DIMS].zero :]
            inequalities[:] = np.maximum(-inequalities, 0)
            return get_dual_values(y, extract_dual_value, inverse_data["rows"])

        if status == keys.INFEASIBLE:
            proof = folding.certificate(solution)
            return failure_solution(status, statistics, duals(proof / abs(proof).max()))
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, statistics)
        x = folding.values(solution.x)
        value = x @ (data[keys.P] @ x / 2 + data[keys.Q]) + inverse_data[keys.OFFSET]
        primal = {inverse_data[self.VAR_ID]: x}
        return Result(status, value, primal, duals(folding.multipliers(solution)), statistics)


def folded(data: Mapping[str, Any], memo: Memo) -> Folding:
    """The program of what `FBDEV.apply` gave."""
    lower, upper = -data[keys.B], -data[keys.B]
    upper[data[FBDEV.DIMS].zero :] = np.inf
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise InputError("A constant in it is infinite, on a side where no value can meet it.")
    rows = Rows.between(lower, upper)
    return Folding(Flat.of(data[keys.P], data[keys.Q], data[keys.A], rows, memo), memo)


def _report(attempt: Attempt) -> str:
    (m, n), form, solution = (
        attempt.data[keys.A].shape,
        attempt.folding.program._form,
        attempt.solution,
    )
    return (
        f"fbdev folded {n} variables and {m} rows into {form.n} and {form.dim - form.n}, "
        f"in {1e3 * attempt.setup_time:.3g} ms.\n"
        f"Status: {solution.status}, after {solution.iterations} passes and "
        f"{1e3 * attempt.solve_time:.3g} ms, with a residual of {solution.residual:.1e}."
    )
