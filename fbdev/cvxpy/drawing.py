"""A CVXPY model with parameters, as programs to train on."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from fbdev.cvxpy.solver import FBDEV, folded
from fbdev.errors import InputError
from fbdev.program import Program
from fbdev.program.folding.flat import Memo


def family(
    model: cp.Problem, draw: Callable[[np.random.Generator], Mapping[Any, Any]]
) -> Callable[[np.random.Generator], Program]:
    """What `fbdev.training.fit` takes: a function that draws the programs that `FBDEV` would solve.

    `draw(rng)` gives a dict from parameters, or their names, to values. The others keep theirs,
    and the model is left as it was.
    """
    if not isinstance(model, cp.Problem) or not callable(draw):
        raise InputError("family takes a cvxpy.Problem, and then a function that draws parameters.")
    if not (parameters := model.parameters()):
        raise InputError("The model has no cvxpy.Parameter, so there is nothing to draw.")
    # A twin has its own cache, so the model keeps what it has compiled.
    twin, solver, memo = cp.Problem(model.objective, model.constraints), FBDEV(), Memo()

    def program(rng: np.random.Generator) -> Program:
        before = [parameter.value for parameter in parameters]
        try:
            _assign(parameters, draw(rng))
            return folded(twin.get_problem_data(solver)[0], memo).program
        finally:
            for parameter, value in zip(parameters, before, strict=True):
                parameter.save_value(value)

    return program


def _assign(parameters: list[cp.Parameter], values: Any) -> None:
    if not isinstance(values, Mapping):
        raise InputError(f"draw must give a dict from parameters to values, not {values!r:.60}.")
    for key, value in values.items():
        found = [p for p in parameters if p is key or (isinstance(key, str) and p.name() == key)]
        if len(found) != 1:
            names = ", ".join(p.name() for p in parameters)
            raise InputError(
                f"draw gave {key}, which is not one of the model's parameters: {names}."
            )
        found[0].value = value
    if unset := [p.name() for p in parameters if p.value is None]:
        raise InputError(f"The parameter {unset[0]} has no value. Set it, or let draw give it.")
