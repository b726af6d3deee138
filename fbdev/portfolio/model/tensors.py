"""A portfolio's data in PyTorch: the user's own tensors, if any, for their gradients."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from fbdev.method.solution import to_numpy
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import limit_key, loadings_key
from fbdev.portfolio.model.terms import ENTRIES, ROWS, SPECIFIC


class Tensors:
    """`assets[row]` is (B, dim), and `terms[entry]` is (B, 1). The rest are as in `Data`."""

    def __init__(self, data: Data, given: Mapping[Any, Tensor], covariance: Any = None) -> None:
        batch, _, dim = data.assets.shape
        self.data = data
        self.device = next(iter(given.values())).device if given else torch.device("cpu")
        self.tensor = tensor = partial(torch.as_tensor, dtype=torch.float64, device=self.device)
        self.assets = [
            tensor(given.get(name, data.assets[:, row])).expand(batch, dim)
            for row, name in enumerate(ROWS)
        ]
        self.terms = [
            tensor(given.get(name, data.terms[:, entry])).expand(batch)[:, None]
            for entry, name in enumerate(ENTRIES)
        ]
        rows = [
            tensor(given.get(loadings_key(j), data.rows[:, j])).expand(len(data.rows), dim)
            for j in range(data.rows.shape[1])
        ]
        limits = [
            tensor(given.get(limit_key(at), column)).expand(batch)
            for at, column in enumerate(data.limits.reshape(batch, -1).T)
        ]
        self.rows, self.limits = torch.stack(rows, 1), torch.stack(limits, 1).view(batch, -1, 2)
        self.risk = tensor(data.risk)  # It carries no gradient, but `product` does.
        self.product = self._product(given, covariance)

    def covariance_product(self, x: Tensor) -> Tensor:
        return (
            self.product(x) + self.assets[SPECIFIC] * x if self.data.factored else self.product(x)
        )

    def _product(
        self, given: Mapping[Any, Tensor], model: FactorModel
    ) -> Callable[[Tensor], Tensor]:
        """x ↦ Λx without its specific part."""
        tensor, risk = self.tensor, self.risk
        if not self.data.factored:
            matrix = tensor(given["risk"]) if "risk" in given else risk
            matrix = ((matrix + matrix.mT) / 2 if "risk" in given else matrix).squeeze(0)
            matrix = matrix.view(1, 1) if matrix.numel() == 1 else matrix
            return lambda x: (x[:, None] @ matrix)[:, 0]
        if not given.keys() & {"risk", "factor_covariance"}:
            return lambda x: x @ risk[0].T @ risk[0]
        loadings = tensor(given["risk"] if "risk" in given else to_numpy(model.loadings).copy())
        if model.factor_covariance is None:
            return lambda x: x @ loadings @ loadings.T
        inner = tensor(given.get("factor_covariance", to_numpy(model.factor_covariance).copy()))
        return lambda x: x @ loadings @ ((inner + inner.T) / 2) @ loadings.T
