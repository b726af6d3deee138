"""Brings a portfolio's terms into one order and shape: the `Data` that both engines work from."""

from functools import lru_cache
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request, checked_start
from fbdev.method.solution import Solution
from fbdev.portfolio.model import findings, labels, rows
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.labels import numbers
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import limit_key, loadings_key
from fbdev.portfolio.model.terms import DEFAULTS, ENTRIES, LINEAR, ROWS, SELL, TABLE, Terms
from fbdev.support.doubts import warn

Inputs = dict[Any, Any]  # by a term's name, or by a `rows.Key`

_FLOATS = {float, np.float64}
_UNLABELLED = {*_FLOATS, int, np.ndarray}
_ROW, _ENTRY = ({name: at for at, name in enumerate(names)} for names in (ROWS, ENTRIES))
_ARGUMENTS = [(name, DEFAULTS[name], term) for name, term in TABLE.items() if name in DEFAULTS]


class Packed(Terms):
    """Terms that have been aligned, packed and checked."""

    data: Data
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
    def limits(self) -> tuple[rows.Group | rows.Exposure, ...]:
        """What stands behind the rows after the budget's."""
        return (*self.groups, *self.exposures)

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
        checked = checked_start(self.weights(x, "warm_start"), *self.data.assets.shape[::2])
        return np.array(checked, order="C")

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
        self.groups = rows.all_of(rows.Group, "groups", self.groups)
        self.exposures = rows.all_of(rows.Exposure, "exposures", self.exposures)
        model = self.covariance if isinstance(self.covariance, FactorModel) else None
        limits = self.limits
        ranges = rows.ranges(self.budget, limits)
        vectors, scalars = self._inputs(model, ranges)
        risk = self._align(model, vectors, scalars, self.assets if known else None)
        matrix = known.risk if known else model.root() if model else _dense(risk)
        dim = matrix.shape[-1]
        matrices = matrix if matrix.ndim == 3 else matrix[None]
        sizes = {"covariance": len(matrix)} if not model and np.ndim(risk) == 3 else {}
        batch = self._shape(vectors, scalars, dim, sizes)

        assets, terms = _packed_terms(vectors, scalars, batch, dim)
        profile = known.profile if known else np.empty((len(matrices), 2, dim))
        sums = self._rows(vectors, dim), _packed_limits(ranges, scalars, batch)
        self.batched = bool(sizes)
        self.data = Data(matrices, model is not None, profile, assets, terms, *sums)
        if known is None:
            self.data = findings.check_risk(self.data, self.assets, self.instances)
        findings.check_terms(self.data, self.assets, limits, self.instances)

    def _inputs(self, model: Any, ranges: list[Any]) -> tuple[Inputs, Inputs]:
        """What differs from the defaults: with a value for each asset, and for each instance."""
        vectors: Inputs = {}
        scalars: Inputs = {}
        for name, default, term in _ARGUMENTS:
            if (value := getattr(self, name)) is not default:
                (vectors if term.per_asset else scalars)[name] = (
                    term.absent if value is None else value
                )
        if model:
            vectors["specific_variance"] = model.specific_variance
        for row, exposure in enumerate(self.exposures, 1 + len(self.groups)):
            vectors[loadings_key(row)] = exposure.loadings
        for at, limit in enumerate(ranges):
            if type(limit) not in _FLOATS:
                scalars[limit_key(at)] = limit
        return vectors, scalars

    def _align(self, model: Any, vectors: Inputs, scalars: Inputs, order: Any) -> Any:
        """Order the inputs by their labels, keep their tensors, and give the risk matrix."""
        risk = model.loadings if model else self.covariance
        self.assets, self.instances, self.tensors = None, None, {}
        values = risk, *vectors.values(), *scalars.values()
        if not model and _UNLABELLED.issuperset(map(type, values)):
            return risk
        if any(map(labels.has_names, (risk, *vectors.values()))):
            aligned = labels.by_name(risk, not model, vectors, TABLE, order, self._title)
            risk, self.assets, self.instances = aligned
        self.instances = labels.by_instance(scalars, self.assets, self.instances, self._title)
        inner = model and model.factor_covariance
        given: Inputs = {**vectors, **scalars, "risk": risk, "factor_covariance": inner}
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
            for key, value in inputs.items():
                if type(value) in _FLOATS:
                    continue
                title = self._title(key)
                inputs[key] = value = numbers(title, value)
                if value.shape in ((), (dim,) * axes):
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
        first, batch, loadings = 1 + len(self.groups), 1, []
        for row in range(first, first + len(self.exposures)):
            loadings.append(each := vectors[loadings_key(row)])
            batch = max(batch, len(each) if np.ndim(each) == 2 else 1)
        matrix = np.zeros((batch, first + len(loadings), dim))
        matrix[:, 0] = 1.0
        if self.groups:
            rows.mark_members(self.groups, self.assets, matrix[0, 1:first])
            matrix[1:] = matrix[0]
        for row, each in enumerate(loadings, first):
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
    for name, value in vectors.items():
        if name in _ROW:
            assets[:, _ROW[name]] = value
    if "sell_cost" not in vectors:
        assets[:, SELL] = assets[:, LINEAR]
    for name, value in scalars.items():
        if name in _ENTRY:
            terms[:, _ENTRY[name]] = value
    return assets, terms


@lru_cache(16)
def _defaults(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """One instance's `Data.assets` and `Data.terms`, where no argument is given."""

    def default(name: str) -> float:
        usual = DEFAULTS.get(name)
        return usual if isinstance(usual, float) else TABLE[name].absent or 0.0

    assets = np.array([[[default(name)] for name in ROWS]]).repeat(dim, 2)
    return assets, np.array([[*map(default, ENTRIES), 0.0, 0.0]])


def _packed_limits(ranges: list[Any], scalars: Inputs, batch: int) -> np.ndarray:
    """`Data.limits`. Those that were not plain floats have been aligned in `scalars`."""
    limits = np.empty((batch, len(ranges)))
    limits[:] = [limit if type(limit) in _FLOATS else np.nan for limit in ranges]
    for key, value in scalars.items():
        if key not in _ENTRY:
            limits[:, rows.limit_position(key)] = value
    return limits.reshape(batch, -1, 2)


def _dense(covariance: Any) -> np.ndarray:
    matrix = numbers("covariance", covariance)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise InputError(f"covariance must be square, or a batch of such, but is {matrix.shape}.")
    return _writable(matrix)


def _writable(array: np.ndarray) -> np.ndarray:
    """The one type of array that the kernels are compiled for."""
    return array if array.flags.carray and type(array) is np.ndarray else np.array(array, order="C")
