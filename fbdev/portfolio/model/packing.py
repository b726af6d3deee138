"""Brings a portfolio's terms into one order and shape: the `Data` that both engines work from."""

from typing import Any

import numpy as np

from fbdev.compiled.jit import unchecked
from fbdev.errors import InputError
from fbdev.method.request import Request, checked_start
from fbdev.method.solution import Solution
from fbdev.portfolio.model import findings, labels, plain, rows
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.kernels.inspection import RISK_DOUBTED, inspect_one
from fbdev.portfolio.model.labels import numbers
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.terms import DEFAULTS, ENTRIES, LINEAR, ROWS, SELL, TABLE, Terms

_inspect_one = unchecked(inspect_one)
_FLOATS = {float, np.float64}
_PLAIN = {*_FLOATS, int, np.ndarray}
_ROW, _ENTRY = ({name: at for at, name in enumerate(names)} for names in (ROWS, ENTRIES))


def loadings_key(row: int) -> str:
    """The name under which an exposure's loadings are aligned, and kept if they are a tensor."""
    return f"The loadings of row {row}"


def limit_key(at: int) -> str:
    """Likewise for the entries of `rows.ranges`."""
    return f"The {'upper' if at % 2 else 'lower'} limit of row {at // 2}"


class Packed(Terms):
    """Terms that have been aligned, packed and checked."""

    data: Data
    batched: bool
    assets: Any  # the labels of the assets, if any input has them
    instances: Any  # and those of a batch
    tensors: dict[str, Any]  # copies of the inputs that are tensors, for gradients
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
        if type(self.groups) is not tuple or type(self.exposures) is not tuple:
            self.groups, self.exposures = rows.listed(self.groups), rows.listed(self.exposures)
        data = plain.pack(self, known)
        found = _inspect_one(*data, known is not None) if data else RISK_DOUBTED
        if data is None or found == RISK_DOUBTED:
            self._pack_any(known)
            return
        self.data, self.batched, self.tensors = data, False, {}
        self.assets = self.instances = None
        if found:
            findings.check_terms(data, None, self.limits)

    def _patch(self, changes: dict[str, Any]) -> bool:
        """Write plain changes into a copy of one instance's data. Say whether that was possible."""
        is_plain = not (self.batched or self.tensors) and self.assets is None
        if not is_plain or not (data := plain.patch(self, self.data, changes)):
            return False
        self.data = data
        if _inspect_one(*data, True):
            findings.check_terms(data, None, self.limits)
        return True

    def _pack_any(self, known: Data | None) -> None:
        rows.require_all("groups", self.groups, rows.Group)
        rows.require_all("exposures", self.exposures, rows.Exposure)
        model = self.covariance if isinstance(self.covariance, FactorModel) else None
        ranges = rows.ranges(self.budget, self.limits)
        vectors, scalars = self._inputs(model, ranges)
        risk = self._align(model, vectors, scalars, self.assets if known else None)
        matrix = known.risk if known else model.root() if model else _dense(risk)
        dim = matrix.shape[-1]
        sizes = {"covariance": len(matrix)} if not model and np.ndim(risk) == 3 else {}
        batch = self._shape(vectors, scalars, dim, sizes)

        assets, terms, _ = plain.blank(dim)
        assets, terms = assets.repeat(batch, 0), terms.repeat(batch, 0)
        for name, value in vectors.items():
            if name in _ROW:
                assets[:, _ROW[name]] = value
        if "sell_cost" not in vectors:
            assets[:, SELL] = assets[:, LINEAR]
        for name, value in scalars.items():
            if name in _ENTRY:
                terms[:, _ENTRY[name]] = value

        matrices = matrix if matrix.ndim == 3 else matrix[None]
        profile = known.profile if known else np.empty((len(matrices), 2, dim))
        sums = self._rows(vectors, dim), _limits(ranges, scalars, batch)
        self.batched = bool(sizes)
        self.data = Data(matrices, model is not None, profile, assets, terms, *sums)
        if known is None:
            self.data = findings.check_risk(self.data, self.assets)
        findings.check_terms(self.data, self.assets, self.limits)

    def _inputs(self, model: Any, ranges: list[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """What differs from the defaults: with a value for each asset, and for each instance."""
        vectors: dict[str, Any] = {}
        scalars: dict[str, Any] = {}
        for name, term in TABLE.items():
            if name in DEFAULTS and (value := getattr(self, name)) is not DEFAULTS[name]:
                value = term.absent if value is None else value
                (vectors if term.per_asset else scalars)[name] = value
        if model:
            vectors["specific_variance"] = model.specific_variance
        for row, exposure in enumerate(self.exposures, 1 + len(self.groups)):
            vectors[loadings_key(row)] = exposure.loadings
        if not _FLOATS.issuperset(map(type, ranges)):
            scalars |= {limit_key(at): limit for at, limit in enumerate(ranges)}
        return vectors, scalars

    def _align(
        self, model: Any, vectors: dict[str, Any], scalars: dict[str, Any], order: Any
    ) -> Any:
        """Order the inputs by their labels, keep their tensors, and give the risk matrix."""
        risk = model.loadings if model else self.covariance
        self.assets, self.instances, self.tensors = None, None, {}
        if not model and _PLAIN.issuperset(map(type, (risk, *vectors.values(), *scalars.values()))):
            return risk
        try:
            if any(map(labels.has_names, (risk, *vectors.values()))):
                aligned = labels.by_name(risk, not model, vectors, TABLE, order)
                risk, self.assets, self.instances = aligned
            self.instances = labels.by_instance(scalars, self.assets, self.instances)
        except InputError as error:
            raise InputError(self._named(str(error))) from None
        inner = model and model.factor_covariance
        given: dict[str, Any] = {**vectors, **scalars, "risk": risk, "factor_covariance": inner}
        given.setdefault("sell_cost", vectors.get("linear_cost"))
        self.tensors = {name: t.clone() for name, t in given.items() if labels.is_tensor(t)}
        if self.tensors:
            from fbdev.support.autodiff import refuse_transformed

            refuse_transformed(self.tensors.values())
        return self.tensors.get("risk", risk)

    def _shape(
        self, vectors: dict[str, Any], scalars: dict[str, Any], dim: int, sizes: dict[str, int]
    ) -> int:
        """Make each input an array of a right shape, note its batch axis, and give the batch."""
        for axes, inputs in ((1, vectors), (0, scalars)):
            for name, value in inputs.items():
                # Numbers and one instance's vectors are the usual case, and need no more work.
                if type(value) in _FLOATS or (axes and plain.is_vector(value, (dim,))):
                    continue
                shown = self._named(name)
                inputs[name] = value = numbers(shown, value)
                if value.ndim == axes + 1:
                    sizes[shown] = len(value)
                # (B, 1) is one number for each instance, but (1,) would be a mistake.
                lengths = (dim, 1) if value.ndim == 2 and name not in ROWS[:2] else (dim,)
                if value.ndim > axes + 1 or (
                    axes and value.ndim and value.shape[-1] not in lengths
                ):
                    wanted = f"({dim},) or (batch, {dim})" if axes else "(batch,)"
                    raise InputError(f"{shown} must be a number or {wanted}, but is {value.shape}.")
        batch = max(sizes.values()) if sizes else 1
        if sizes and not set(sizes.values()) <= {1, batch} - {0}:
            raise InputError(f"The batch axes are empty or differ in length: {sizes}.")
        return batch

    def _rows(self, vectors: dict[str, Any], dim: int) -> np.ndarray:
        groups, first = self.groups, 1 + len(self.groups)
        loadings = [vectors[loadings_key(first + k)] for k in range(len(self.exposures))]
        batch = max([len(each) for each in loadings if np.ndim(each) == 2], default=1)
        matrix = np.zeros((batch, first + len(loadings), dim))
        matrix[:, 0] = 1
        for row, group in enumerate(groups, 1):
            matrix[:, row, rows.positions(group, dim, self.assets)] = 1
        for row, each in enumerate(loadings, first):
            matrix[:, row] = each
        return matrix

    def _named(self, message: str) -> str:
        """The message, with the name of each row in place of its number."""
        for row in reversed(range(1 + len(self.limits) if " of row " in message else 0)):
            message = message.replace(f" of row {row}", f" of {rows.title(self.limits, row)}")
        return message


def _limits(ranges: list[Any], scalars: dict[str, Any], batch: int) -> np.ndarray:
    limits = np.empty((batch, len(ranges)))
    if _FIRST_LIMIT in scalars:
        for at in range(len(ranges)):
            limits[:, at] = scalars[limit_key(at)]
    else:
        limits[:] = ranges
    return limits.reshape(batch, -1, 2)


_FIRST_LIMIT = limit_key(0)


def _dense(covariance: Any) -> np.ndarray:
    matrix = numbers("covariance", covariance)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise InputError(f"covariance must be square, or a batch of such, but is {matrix.shape}.")
    return _writable(matrix)


def _writable(array: np.ndarray) -> np.ndarray:
    """The one type of array that the kernels are compiled for."""
    return array if array.flags.carray and type(array) is np.ndarray else np.array(array, order="C")
