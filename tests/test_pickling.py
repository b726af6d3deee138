"""Problems, solvers and solutions travel to other processes."""

import pickle

import joblib
import numpy as np
import pytest
import torch
from distributed import Client

import fbdev
from fbdev.checkpoint import SHIPPED
from fbdev.operators import L1, LeastSquares
from fbdev.portfolio.generated.mandates import MANDATES
from tests.portfolio.test_lifted import generated, lifted


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", MANDATES)
def test_a_portfolio_and_its_solution_survive(name):
    problem = fbdev.Portfolio(**generated(name, factored=MANDATES.index(name) % 2))
    solution = fbdev.solve(problem, record=True)
    again = copied(solution)
    np.testing.assert_array_equal(fbdev.solve(copied(problem)).x, again.x)
    np.testing.assert_equal(again.multipliers, solution.multipliers)
    assert fbdev.solve(problem, 1e-6, warm_start=again).iterations <= 2


@pytest.mark.parametrize("engine", ["numba", "torch"])
@pytest.mark.parametrize("name", [*(name for name in SHIPPED if name != "program"), "newton"])
def test_a_solver_that_has_been_used_survives(name, engine):
    solver = fbdev.load(name) if name in SHIPPED else lifted(name)
    problem = fbdev.Portfolio(**generated("impact"), ridge=1.0)
    first = solver.solve(problem, 0, 5, engine=engine)
    np.testing.assert_array_equal(copied(solver).solve(problem, 0, 5, engine=engine).x, first.x)


def test_an_inclusion_and_its_solution_survive():
    A = torch.tensor(np.random.default_rng(0).standard_normal((8, 5)))
    problem = fbdev.Inclusion([L1(0.1), L1(0.2)], [LeastSquares(A, A[:, 0])], dim=5)
    solution = copied(fbdev.Solver().solve(problem))
    assert solution.converged
    assert fbdev.Solver().solve(copied(problem), warm_start=solution).iterations <= 2


def test_thousands_of_accounts_are_spread_over_a_dask_cluster():
    terms, rng = generated("impact"), np.random.default_rng(0)
    book, accounts = fbdev.Portfolio(**terms), rng.dirichlet(np.ones(20), 2000)
    problems = [book.replace(holdings=chunk) for chunk in np.array_split(accounts, 8)]
    whole = fbdev.solve(book.replace(holdings=accounts))
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**cluster, host="127.0.0.1"), joblib.parallel_config(backend="dask"):
        solutions = joblib.Parallel()(joblib.delayed(fbdev.solve)(p) for p in problems)
    assert all(solution.converged.all() for solution in solutions)
    np.testing.assert_allclose(np.concatenate([s.x for s in solutions]), whole.x, atol=1e-12)
