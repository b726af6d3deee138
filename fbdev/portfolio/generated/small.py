"""Portfolios of three assets that, between them, take every way through the kernels."""

import math
from typing import Any

import numpy as np

from fbdev.portfolio.model.rows import Group
from fbdev.portfolio.problem import Portfolio

RISK, RETURNS, HELD = np.diag([1.0, 2.0, 3.0]), np.array([0.3, 0.2, 0.1]), np.full(3, 1 / 3)


def alone_and_batched(**terms: Any) -> list[Portfolio]:
    return [Portfolio(risk, RETURNS, HELD, **terms) for risk in (RISK, np.array([RISK, RISK]))]


def with_every_limit() -> list[Portfolio]:
    return [
        *alone_and_batched(),
        *alone_and_batched(groups=[Group("two", [0, 1], upper=0.9)], max_turnover=0.1),
        *alone_and_batched(risk_aversion=0, max_risk=0.8),
        *alone_and_batched(lower=-math.inf),
    ]
