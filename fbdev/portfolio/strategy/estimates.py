"""Means and covariances from a window of returns.

A window is (rows, assets), oldest row first, with NaN for gaps. Estimates are per row, and divide
by the number of returns, not by one less.

An asset's mean and variance come from its own returns alone. The covariance of two assets sums
over the rows that they share and divides by the geometric mean of their two counts. Dividing by
the shared count instead can make the matrix indefinite; this way it is a Gram matrix, at the price
of pulling a correlation towards zero when two histories overlap only in part.
"""

import numpy as np
from numpy.typing import NDArray


def mean_return(returns: NDArray) -> NDArray:
    """Each asset's mean over the rows where it has a return."""
    mean = returns.mean(axis=0)
    gaps = np.isnan(mean)
    if gaps.any():
        partial = returns[:, gaps]
        mean[gaps] = np.nansum(partial, axis=0) / np.maximum((~np.isnan(partial)).sum(axis=0), 1)
    return mean


def volatility(returns: NDArray) -> NDArray:
    """Each asset's standard deviation over the rows where it has a return."""
    return np.linalg.norm(_deviations(returns), axis=0)


def sample_covariance(returns: NDArray) -> NDArray:
    """The covariance with every row weighted alike."""
    deviations = _deviations(returns)
    return deviations.T @ deviations


def exponential_covariance(returns: NDArray, half_life: float) -> NDArray:
    """The covariance with weights that halve every `half_life` rows into the past."""
    age = np.arange(len(returns))[::-1]
    deviations = _weighted_deviations(returns, 0.5 ** (age / half_life))
    return deviations.T @ deviations


def ledoit_wolf(returns: NDArray, sample: NDArray | None = None) -> NDArray:
    """The sample covariance, shrunk towards a multiple of the identity (Ledoit and Wolf, 2004).

    Pass `sample` if the window's sample covariance is already known.
    """
    rows, assets = returns.shape
    deviations = _deviations(returns)
    if sample is None:
        sample = deviations.T @ deviations
    level = np.trace(sample) / assets
    squared_norm = np.vdot(sample, sample)
    distance_to_target = squared_norm - assets * level**2
    row_norms = np.einsum("ti,ti->t", deviations, deviations)
    sampling_error = row_norms @ row_norms - squared_norm / rows
    shrinkage = np.clip(sampling_error / distance_to_target, 0, 1) if distance_to_target > 0 else 0
    shrunk = (1 - shrinkage) * sample
    shrunk[np.diag_indices(assets)] += shrinkage * level
    return shrunk


def principal_factors(returns: NDArray, factors: int) -> tuple[NDArray, NDArray]:
    """Loadings (assets, factors) on the leading principal components, and specific variances.

    Together they keep each asset's sample variance. Only the smaller of the window's two Gram
    matrices is formed, so memory grows linearly with the number of assets.
    """
    deviations = _deviations(returns)
    rows, assets = deviations.shape
    if rows < assets:
        _, vectors = _leading_eigenpairs(deviations @ deviations.T, factors)
        loadings = deviations.T @ vectors
    else:
        values, vectors = _leading_eigenpairs(deviations.T @ deviations, factors)
        loadings = vectors * np.sqrt(values.clip(min=0))
    specific = (deviations**2).sum(axis=0) - (loadings**2).sum(axis=1)
    return loadings, specific.clip(min=0)


def scenarios(returns: NDArray) -> NDArray:
    """The window without gaps. On a day when an asset was not quoted, it stood still.

    Before its first return it moves with the others' mean, or it would look safe in their crashes.
    """
    observed = ~np.isnan(returns)
    others = np.nansum(returns, axis=1) / np.maximum(observed.sum(axis=1), 1)
    return np.where(observed, returns, np.where(observed.cumsum(axis=0) == 0, others[:, None], 0))


class RollingCovariance:
    """`sample_covariance` of successive windows, at O(assets²) for each row that the window moves.

    It notices by itself when a window does not continue the last one, and then starts afresh.
    """

    def __init__(self) -> None:
        self._window = self._covariance = np.empty((0, 0))

    def __call__(self, window: NDArray, moved: int) -> NDArray:
        """The covariance of `window`, which should start `moved` rows after the last one."""
        covariance = self._updated(window, moved) if self._continues(window, moved) else None
        # When an outlier leaves the window, its rounding error would stay behind.
        if covariance is None or np.trace(covariance) < 0.5 * np.trace(self._covariance):
            covariance = sample_covariance(window)
        self._window, self._covariance = window, covariance
        return covariance

    def _continues(self, window: NDArray, moved: int) -> bool:
        # NaN differs from itself, so windows with gaps never pass.
        return (
            0 < moved < len(window) / 4
            and np.array_equal(self._window[moved:], window[:-moved])
            and not np.isnan(self._window[:moved].sum() + window[-moved:].sum())
        )

    def _updated(self, window: NDArray, moved: int) -> NDArray:
        rows = len(window)
        old_mean = self._window.mean(axis=0)
        entering, leaving = window[-moved:] - old_mean, self._window[:moved] - old_mean
        mean_shift = (entering - leaving).sum(axis=0) / rows
        changes = np.vstack([entering / np.sqrt(rows), leaving / np.sqrt(rows), mean_shift])
        signs = np.repeat([1.0, -1.0], [moved, moved + 1])
        covariance = (changes.T * signs) @ changes
        covariance += self._covariance
        return covariance


def _leading_eigenpairs(gram: NDArray, count: int) -> tuple[NDArray, NDArray]:
    from scipy.linalg import eigh  # Slow to import, and only this estimate needs it.

    return eigh(gram, subset_by_index=(max(0, len(gram) - count), len(gram) - 1))


def _deviations(returns: NDArray) -> NDArray:
    """The matrix D whose Gram matrix DᵀD is the sample covariance."""
    mean = returns.mean(axis=0)
    if np.isnan(mean).any():
        return _weighted_deviations(returns, np.ones(len(returns)))
    deviations = returns - mean
    deviations /= np.sqrt(len(returns))
    return deviations


def _weighted_deviations(returns: NDArray, row_weights: NDArray) -> NDArray:
    """The same with weighted rows. A gap has no weight, so what stands in for it never counts."""
    observed = ~np.isnan(returns)
    weights = observed * row_weights[:, None]
    weights /= np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
    filled = np.where(observed, returns, 0.0)
    filled -= np.einsum("ti,ti->i", weights, filled)
    filled *= np.sqrt(weights, out=weights)
    return filled
