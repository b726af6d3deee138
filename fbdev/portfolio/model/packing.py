"""Brings a portfolio's terms into one order and shape: the `Data` that both engines work from."""

from copy import copy
from functools import lru_cache
from itertools import compress
from operator import attrgetter, is_not
from typing import Any, Self

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request, checked_start
from fbdev.method.solution import Solution
from fbdev.portfolio.model import findings, labels, rows
from fbdev.portfolio.model.extras import Extras, check_cvar, read_scenarios, uses_cvar
from fbdev.portfolio.model.feasibility import require_feasible
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.labels import numbers
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import limit_key, loadings_key, penalty_key
from fbdev.portfolio.model.terms import (
    DEFAULTS,
    ENTRIES,
    HOLDINGS,
    LINEAR,
    ROWS,
    SELL,
    TABLE,
    Terms,
)
from fbdev.support.doubts import warn

Inputs = dict[Any, Any]  # by a term's name, or by a `rows.Key`

_FLOATS = {float, np.float64}
_UNLABELLED = {*_FLOATS, int, np.ndarray, type(None)}
_MATRICES = "risk", "factor_covariance", "scenarios"
_ROW, _ENTRY = ({name: at for at, name in enumerate(names)} for names in (ROWS, ENTRIES))
_ARGUMENTS = {name: DEFAULTS[name] for name in TABLE if name in DEFAULTS}  # with their defaults
_values_of = attrgetter(*_ARGUMENTS)


class Packed(Terms):
    """Terms that have been aligned, packed and checked."""

    data: Data
    limits: tuple[rows.Group | rows.Exposure, ...]  # what stands behind the rows after the budget's
    extras: Extras | None  # if there are soft limits or scenarios
    faults: findings.Faults  # of the instances that errors="flag" has let through
    batched: bool
    assets: Any  # the labels of the assets, if any input has them
    instances: Any  # and those of a batch
    tensors: Inputs  # copies of the inputs that are tensors, for gradients
    device: Any = None  # if `to` has chosen one
    beginning: Any = None  # a warm start that training unrolls from

    def __post_init__(self) -> None:
        self._pack(None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Arrays may come back read-only, for which every kernel would be compiled again.
        self.data = Data._make(_writable(a) if isinstance(a, np.ndarray) else a for a in self.data)

    @property
    def extension(self) -> str:
        """The name of a term that only `portfolio.extended` serves, if the problem has one."""
        if self.extras is None:
            return ""
        if (self.extras.penalties < np.inf).any():
            return "a limit with a penalty"
        return "CVaR" if uses_cvar(self.data) else ""

    def taken(self, which: Any) -> Self:
        """Some instances, ready to be solved. Its arguments and labels are still the batch's."""
        some = copy(self)
        some.data, some.extras = self.data.take(which), self.extras and self.extras.take(which)
        some.tensors = {
            key: tensor[which] if tensor.ndim > _axes(key) and len(tensor) > 1 else tensor
            for key, tensor in self.tensors.items()
        }
        return some

    def weights(self, x: Any, name: str = "x") -> np.ndarray:
        """A user's weights as an array, in the problem's order."""
        if labels.has_names(x) and self.assets is not None:
            x = labels.as_pandas(x)
            x = labels.align(name, x, self.assets, x.ndim - 1, absent=0.0)
        if labels.is_labelled(x) and x.ndim == 2 and self.instances is not None:
            x = labels.align(name, x, self.instances, 0)
        weights, (batch, _, dim) = numbers(name, x), self.data.assets.shape
        if weights.shape[-1:] != (dim,) or (batch > 1 and weights.size not in (dim, batch * dim)):
            raise InputError(f"{name} has shape {weights.shape}, which does not fit {self}.")
        return weights

    def start(self, warm_start: Any) -> np.ndarray:
        """The weights of a warm start, (B, dim), as a copy."""
        x = warm_start.x if isinstance(warm_start, Solution) else warm_start
        x, held = self.weights(x, "warm_start"), self.data.assets[:, HOLDINGS]
        if isinstance(warm_start, Solution) and warm_start._findings:  # These have no weights.
            x = np.where(np.isnan(x), held, x)
        return np.array(checked_start(x, *held.shape), order="C")

    def compiles(self, request: Request) -> bool:
        """Whether the request and the data allow the Numba engine."""
        if request.engine == "torch" or not self.tensors:
            return request.engine != "torch"
        return not self.needs_gradient() and all(t.is_cpu for t in self.tensors.values())

    def needs_gradient(self) -> bool:
        if not self.tensors:
            return False
        import torch

        return torch.is_grad_enabled() and any(t.requires_grad for t in self.tensors.values())

    def _pack(self, known: Data | None) -> None:
        """`known` has the same covariance, so that its matrix and profile need no work."""
        if self.errors not in ("raise", "flag"):
            raise InputError(f"errors must be 'raise' or 'flag', not {self.errors!r}.")
        self.groups = rows.all_of(rows.Group, "groups", self.groups)
        self.exposures = rows.all_of(rows.Exposure, "exposures", self.exposures)
        model = self.covariance if isinstance(self.covariance, FactorModel) else None
        self.limits = self.groups + self.exposures
        ranges = rows.ranges(self.budget, self.limits)
        vectors, scalars = self._terms(model)
        soft, moved = self._add_row_inputs(vectors, scalars, ranges)
        scenarios = None if self.scenarios is None else read_scenarios(self.scenarios)
        if scenarios is not None:
            vectors["scenarios"] = labels.columns_of(self.scenarios)
        risk = self._align(model, vectors, scalars, self.assets if known else None)
        matrix = known.risk if known else model.root() if model else _dense(risk)
        dim = matrix.shape[-1]
        matrices = matrix if matrix.ndim == 3 else matrix[None]
        axes = 2 if model else np.ndim(risk) if known else matrix.ndim
        sizes = {"covariance": len(matrix)} if axes == 3 else {}
        if scenarios is not None:
            if scenarios.shape[-1] != dim:
                raise InputError(f"scenarios has {scenarios.shape[-1]} columns for {dim} assets.")
            sizes |= {"scenarios": len(scenarios)} if scenarios.ndim == 3 else {}
            order = np.asarray(vectors.pop("scenarios"), int)
            scenarios = scenarios.take(order, -1).reshape(-1, *scenarios.shape[-2:])
        batch = self._shape(vectors, scalars, dim, sizes)

        assets, terms = _packed_terms(vectors, scalars, batch, dim)
        profile = known.profile if known else np.empty((len(matrices), 2, dim))
        allowed, self.extras = _packed_limits(ranges, moved, scalars, batch), None
        if soft or scenarios is not None:
            penalties = np.full(allowed.shape[:2], np.inf)
            for row in soft:
                penalties[:, row] = scalars[penalty_key(row)]
            self.extras = Extras(allowed, penalties, scenarios)
            allowed = self.extras.hard_limits()
        sums, self.batched = self._rows(vectors, dim), bool(sizes)
        self.data = Data(matrices, model is not None, profile, assets, terms, sums, allowed)
        self._check(known is None, "cvar_aversion" in scalars or "max_cvar" in scalars)

    def _check(self, new_risk: bool, cvar_given: bool) -> None:
        self.faults, limits = {}, self.limits
        if new_risk:
            self.data = findings.check_risk(self.data, self.assets, self.faults)
        if self.extras:
            findings.check_extras(self.data, self.extras, self.assets, limits, self.faults)
        if self.extras or cvar_given:
            check_cvar(self.data, self.extras)
        doubtful = findings.check_terms(self.data, self.assets, limits, self.instances, self.faults)
        if self.errors == "flag":
            findings.check_feasible(self.data, doubtful, limits, self.faults)
        elif self.faults:
            raise findings.error_of(self.faults, len(self.data.assets), self.instances)
        elif doubtful:
            require_feasible(self.data, doubtful, limits, self.instances)

    def _terms(self, model: Any) -> tuple[Inputs, Inputs]:
        """What differs from the defaults: with a value for each asset, and for each instance."""
        vectors: Inputs = {}
        scalars: Inputs = {}
        for name in compress(_ARGUMENTS, map(is_not, _values_of(self), _ARGUMENTS.values())):
            inputs, value = vectors if name in _ROW else scalars, getattr(self, name)
            inputs[name] = TABLE[name].absent if value is None else value
        if model:
            vectors["specific_variance"] = model.specific_variance
        return vectors, scalars

    def _add_row_inputs(
        self, vectors: Inputs, scalars: Inputs, ranges: list[Any]
    ) -> tuple[list[int], list[int]]:
        """Add loadings and penalties, and move the entries of `ranges` that are not plain numbers.

        Give the rows that have a penalty, and where the moved entries stood.
        """
        soft, moved = [], []
        if not _FLOATS.issuperset(map(type, ranges)):
            moved = [at for at, limit in enumerate(ranges) if not _is_plain(limit)]
            for at in moved:
                scalars[limit_key(at)], ranges[at] = ranges[at], np.nan
        for row, limit in enumerate(self.limits, 1):
            if isinstance(limit, rows.Exposure):
                vectors[loadings_key(row)] = limit.loadings
            if limit.penalty is not None:
                scalars[penalty_key(row)] = limit.penalty
                soft.append(row)
        return soft, moved

    def _align(self, model: Any, vectors: Inputs, scalars: Inputs, order: Any) -> Any:
        """Order the inputs by their labels, keep their tensors, and give the risk matrix."""
        risk = model.loadings if model else self.covariance
        self.assets, self.instances, self.tensors = None, None, {}
        values = risk, self.scenarios, *vectors.values(), *scalars.values()
        if not model and _UNLABELLED.issuperset(map(type, values)):
            return risk
        if any(map(labels.has_names, (risk, *vectors.values()))):
            aligned = labels.by_name(risk, not model, vectors, TABLE, order, self._title)
            risk, self.assets, self.instances = aligned
        self.instances = labels.by_instance(scalars, self.assets, self.instances, self._title)
        inner = model and model.factor_covariance
        given: Inputs = {**vectors, **scalars, "risk": risk, "factor_covariance": inner}
        given["scenarios"] = self.scenarios
        given.setdefault("sell_cost", vectors.get("linear_cost"))
        self.tensors = {name: t.clone() for name, t in given.items() if labels.is_tensor(t)}
        if self.tensors:
            from fbdev.support.autodiff import refuse_transformed

            refuse_transformed(self.tensors.values())
        return self.tensors.get("risk", risk)

    def _shape(self, vectors: Inputs, scalars: Inputs, dim: int, sizes: dict[str, int]) -> int:
        """Make each input an array of a right shape, note its batch axis, and give the batch."""
        columns = set()
        for axes, inputs in ((1, vectors), (0, scalars)):
            one = (dim,) * axes  # the shape for one instance
            for key, value in inputs.items():
                if type(value) in _FLOATS or (labels.is_numbers(value) and value.shape == one):
                    continue
                title = self._title(key)
                inputs[key] = value = numbers(title, value)
                if value.shape in ((), one):
                    continue
                # (B, 1) is one number for each instance, but (1,) would be a mistake.
                lengths = (dim,) if key in ROWS[:2] else (dim, 1)
                if value.ndim != axes + 1 or (axes and value.shape[-1] not in lengths):
                    wanted = f"({dim},) or (batch, {dim})" if axes else "(batch,)"
                    raise InputError(f"{title} must be a number or {wanted}, but is {value.shape}.")
                sizes[title] = len(value)
                if value.shape == (dim, 1) and dim > 1:
                    columns.add(title)
        batch = max(sizes.values()) if sizes else 1
        if sizes and not set(sizes.values()) <= {1, batch} - {0}:
            raise InputError(f"The batch axes are empty or differ in length: {sizes}.")
        if columns and columns == sizes.keys():
            warn(
                f"{title} has the shape ({dim}, 1), so it is read as a batch of {dim} problems, "
                "with one number each. For one number for each asset, pass it flattened."
                for title in sorted(columns)
            )
        return batch

    def _rows(self, vectors: Inputs, dim: int) -> np.ndarray:
        """`Data.rows`, which has a batch axis only if some loadings do."""
        loadings: list[Any] = [1.0]
        for group in self.groups:
            loadings.append(rows.membership(group, dim, self.assets))
        batch = 1
        for _ in self.exposures:
            loadings.append(each := vectors[loadings_key(len(loadings))])
            if type(each) not in _FLOATS and each.ndim == 2:
                batch = max(batch, len(each))
        matrix = np.empty((batch, len(loadings), dim))
        for row, each in enumerate(loadings):
            matrix[:, row] = each
        return matrix

    def _title(self, key: str | rows.Key) -> str:
        """An input's name in a message."""
        if isinstance(key, str):
            return key
        part, row = key
        return f"The {part} of {rows.title(self.limits, row)}"


def _packed_terms(
    vectors: Inputs, scalars: Inputs, batch: int, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """`Data.assets` and `Data.terms`."""
    assets, terms = _defaults(dim)
    assets, terms = assets.repeat(batch, 0), terms.repeat(batch, 0)
    by_row, by_entry = assets.swapaxes(0, 1), terms.T  # One index is quicker than two.
    for name, value in vectors.items():
        if name in _ROW:
            by_row[_ROW[name]] = value
    if "sell_cost" not in vectors:
        by_row[SELL] = by_row[LINEAR]
    for name, value in scalars.items():
        if name in _ENTRY:
            by_entry[_ENTRY[name]] = value
    return assets, terms


@lru_cache(16)
def _defaults(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """One instance's `Data.assets` and `Data.terms`, where no argument is given."""

    def default(name: str) -> float:
        usual = DEFAULTS.get(name)
        return usual if isinstance(usual, float) else TABLE[name].absent or 0.0

    assets = np.array([[[default(name)] for name in ROWS]]).repeat(dim, 2)
    return assets, np.array([[*map(default, ENTRIES), 0.0, 0.0]])


def _packed_limits(ranges: list[Any], moved: list[int], scalars: Inputs, batch: int) -> np.ndarray:
    """`Data.limits`. Those that were not plain numbers have been aligned in `scalars`."""
    limits = np.empty((batch, len(ranges)))
    limits[:] = ranges
    for at in moved:
        limits[:, at] = scalars[limit_key(at)]
    return limits.reshape(batch, -1, 2)


def _is_plain(value: Any) -> bool:
    """Whether it is one number that a float holds exactly."""
    return type(value) in _FLOATS or (type(value) is int and abs(value) <= 2**53)


def _axes(key: Any) -> int:
    """How many axes one instance of an input has."""
    if isinstance(key, str):
        return 2 if key in _MATRICES else int(key in _ROW)
    return int(key == loadings_key(key[1]))


def _dense(covariance: Any) -> np.ndarray:
    matrix = numbers("covariance", covariance)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise InputError(f"covariance must be square, or a batch of such, but is {matrix.shape}.")
    return _writable(matrix)


def _writable(array: np.ndarray) -> np.ndarray:
    """The one type of array that the kernels are compiled for."""
    return array if array.flags.carray and type(array) is np.ndarray else np.array(array, order="C")
