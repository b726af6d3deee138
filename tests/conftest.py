import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbdev


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("FBDEV_SHARED"):
        pytest.skip("FBDEV_SHARED does not name a folder of real market data")
    return Path(os.environ["FBDEV_SHARED"], "data")


@pytest.fixture(scope="session")
def paper_case(real_data):
    """`paper_case(1 or 2)` gives the batch of 50 starts, and its reference answers."""
    returns = pd.read_csv(real_data / "etf53_returns.csv", index_col=0).to_numpy()
    reference = json.loads((real_data.parent / "reference" / "paper_cases.json").read_text())

    def build(case, cost=1e-3):
        window = returns[20 * (case - 1) :][:200]
        centred = window - window.mean(0)
        held = np.array(reference["holdings"] if case == 1 else reference["case1"]["solutions"])
        problem = fbdev.Portfolio(centred.T @ centred, window.mean(0), held, 1.0, 6.0, cost, cost)
        return problem, reference[f"case{case}"]

    return build


@pytest.fixture(scope="session")
def market_cases(real_data):
    """For each workload, six pairs of `Portfolio` arguments and the reference solution."""
    reference = json.loads((real_data.parent / "reference" / "market_cases.json").read_text())
    workloads = {"etf53": [], "sp431": []}
    for name, file in (("etf53", "etf53_returns.csv"), ("sp431", "sp431_returns.csv.gz")):
        returns = pd.read_csv(real_data / file, index_col=0).to_numpy()
        for k, case in enumerate(reference[name]):
            solution = np.array(case["solution"])
            window = returns[case["first_row"] :][: case["days"], : len(solution)]
            held = workloads[name][-1][1] if k % 2 else np.full(len(solution), 1 / len(solution))
            risk = 21 * np.cov(window.T, ddof=0)
            arguments = (risk, 2.1 * window.mean(0), held, 5.0, 0.0, 5e-4, 5e-3)
            workloads[name].append((arguments, solution))
    return workloads


@pytest.fixture(scope="session")
def passes():
    """How many passes each instance needs to come within 1e-8 of the given solutions."""

    def count(solver, problem, solutions):
        x = solver.solve(problem, tol=1e-11, record=True).trace.x[..., -1, :]
        close = np.linalg.norm(x - np.asarray(solutions)[..., None, :], axis=-1) < 1e-8
        assert close.any(-1).all()
        return close.argmax(-1) + 1

    return count
