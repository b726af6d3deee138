"""Brings arrays, tensors and pandas objects into one order: by name, if they have names."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.solution import to_numpy

Title = Callable[[Any], str]
_FLOAT = np.dtype(float)


def is_labelled(value: Any) -> bool:
    """Whether it is a Series or a DataFrame, without importing pandas."""
    return hasattr(value, "reindex")


def has_names(value: Any) -> bool:
    return is_labelled(value) or isinstance(value, Mapping)


def as_pandas(value: Any) -> Any:
    """A dict as a Series, and anything else as it is."""
    import pandas as pd

    return pd.Series(value, dtype=object) if isinstance(value, Mapping) else value


def is_tensor(value: Any) -> bool:
    return hasattr(value, "requires_grad")


def is_numbers(value: Any) -> bool:
    """Whether it is already what `numbers` would make of it."""
    return type(value) is np.ndarray and value.dtype == _FLOAT


def numbers(name: str, value: Any) -> np.ndarray:
    if is_numbers(value):
        return value
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = to_numpy(value)
        if array.dtype.kind in "fiubO" and value is not None:
            return array.astype(float)
    except OverflowError:
        raise InputError(f"{name} holds an integer that is too large for a float.") from None
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold real numbers, in a regular array.")


def align(name: str, value: Any, labels: Any, axis: int, absent: float | None = None) -> Any:
    """`value` with its `axis` in the order of `labels`. `absent` fills in names that it lacks."""
    own = value.axes[axis]
    if own.has_duplicates:
        raise InputError(f"{name} lists {_some(own[own.duplicated()])} more than once.")
    if own.equals(labels):
        return value
    if len(unknown := own.difference(labels, sort=False)):
        raise InputError(f"{name} has unknown names: {_some(unknown)}.")
    if absent is None and len(missing := labels.difference(own, sort=False)):
        raise InputError(f"{name} has no value for {_some(missing)}.")
    return value.reindex(labels, axis=axis, fill_value=absent)


def columns_of(matrix: Any) -> Any:
    """A vector that stands in for a matrix in `by_name`: aligned, it is the columns' order."""
    positions = np.arange(float(np.shape(matrix)[-1]))
    if not is_labelled(matrix):
        return positions
    import pandas as pd

    return pd.Series(positions, matrix.columns)


def by_name(
    risk: Any,
    square: bool,
    vectors: dict[Any, Any],
    table: Mapping[str, Any],
    settled: Any,
    title: Title,
) -> tuple[Any, Any, Any]:
    """Align `vectors` in place. Give the aligned risk matrix, the assets and the batch's labels.

    The order is `settled`, or if that is None, that of the first labelled input. A DataFrame of
    vectors is a batch, one row for each instance. Unlabelled inputs are taken by position, so they
    are refused when the order is in doubt. `table` has the `Term` of those that are terms, and
    `title` gives a key's name in a message.
    """
    if isinstance(risk, Mapping):
        raise InputError("covariance must be a matrix, not a dict. Pass pandas.DataFrame(it).")
    dicts = {key: value for key, value in vectors.items() if isinstance(value, Mapping)}
    vectors.update({key: _as_vector(value, risk) for key, value in vectors.items()})
    for name, value in dicts.items():
        if name in table and table[name].absent in (-np.inf, np.inf):
            vectors[name] = {k: table[name].absent if v is None else v for k, v in value.items()}
    vectors.update({name: as_pandas(value) for name, value in vectors.items()})
    labelled = {name: value for name, value in vectors.items() if is_labelled(value)}
    orders = [value.axes[-1] for value in labelled.values()]
    if is_labelled(risk):
        if risk.ndim != 2:
            raise InputError("covariance must be a matrix, not a Series.")
        orders.insert(0, risk.index)
        for axis in range(1 + square):
            risk = align("covariance" if square else "loadings", risk, orders[0], axis)
    orders = orders if settled is None else [settled]
    assets, instances = orders[0], None

    unlabelled = [
        title(key)
        for key in vectors
        if key not in labelled and numbers(title(key), vectors[key]).ndim
    ]
    unlabelled += [] if is_labelled(risk) else ["covariance"]
    if unlabelled and not all(order.equals(assets) for order in orders):
        raise InputError(
            f"{unlabelled[0]} has no labels, and the labelled inputs list different assets or "
            "orders, so its order is unknown. Give it labels too."
        )
    for name, value in labelled.items():
        omitted = table[name].omitted if name in table else None
        if name in dicts and (rest := _rest(name, dicts[name], vectors, table)) is not None:
            given = assets.isin(value.index)
            value = align(title(name), value, assets, 0, absent=0.0).where(given, rest)
        value = align(title(name), value, assets, value.ndim - 1, omitted)
        if value.ndim == 2:
            instances = value.index if instances is None else instances
            value = align(title(name), value, instances, 0)
        vectors[name] = value
    return risk, assets, instances


def _as_vector(value: Any, risk: Any) -> Any:
    """A DataFrame of one column as a Series, unless it is a batch that names one asset."""
    if not (is_labelled(value) and value.shape[1:] == (1,)) or getattr(risk, "shape", ()) == (1, 1):
        return value
    assets = risk.index if is_labelled(risk) else value.index
    is_batch = value.columns[0] in assets and not assets.isin(value.index).all()
    return value if is_batch else value.iloc[:, 0]


def _rest(key: Any, given: Mapping, vectors: dict[Any, Any], table: Mapping[str, Any]) -> Any:
    """What the assets get that a dict leaves out; None if there is no default."""
    term = table.get(key)
    if isinstance(given, defaultdict) and given.default_factory:
        own = given.default_factory()
        return term.absent if own is None and term else own
    if key == "sell_cost":
        linear = vectors.get("linear_cost", 0.0)
        return None if is_tensor(linear) or np.ndim(linear) > 1 else linear
    # Costs, the lower bound and weights default to 0, and the other limits to none.
    if term is None or key in ("expected_returns", "specific_variance"):
        return None
    return np.inf if term.absent == np.inf else 0.0


def by_instance(terms: dict[Any, Any], assets: Any, instances: Any, title: Title) -> Any:
    """Align `terms`, which have one number for each instance, in place. Give the batch's labels."""
    for name, value in terms.items():
        if has_names(value):
            value = as_pandas(value)
            if instances is None and assets is not None and value.index.isin(assets).all():
                raise InputError(
                    f"{title(name)} is one number, or one for each instance of a batch, but its "
                    "labels are those of assets."
                )
            instances = value.index if instances is None else instances
            terms[name] = align(title(name), value, instances, 0)
    return instances


def instance(b: int, batch: int, instances: Any) -> str:
    """How a message refers to one instance of a batch: by its label, if it has one."""
    if batch == 1:
        return ""
    return f" (instance {instance_names([b], batch, instances)})"


def instance_names(which: list[int], batch: int, instances: Any) -> str:
    """Their labels, or their positions if the batch has not one label for each."""
    labelled = instances is not None and len(instances) == batch
    return _some(instances[which].tolist() if labelled else which, 20)


def _some(names: Any, most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
