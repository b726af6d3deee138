"""A user's own risk model: a covariance matrix, or the files of a factor model.

Both are matched to the assets by name, may cover more assets than are asked for, and keep the
period of their file: nothing here turns a daily variance into a yearly one.
"""

import re
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.assets import AssetTable, column_key, heading_divisor, read_asset_table
from fbdev.portfolio.files.headers import check_unique
from fbdev.portfolio.files.matrix import read_matrix
from fbdev.portfolio.files.names import unescape
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.sheet import listed, quoted
from fbdev.portfolio.files.sources import FilePath, blaming
from fbdev.portfolio.model.risk import FactorModel
from fbdev.support.doubts import warn

_SPECIFIC = "specific|spec|idiosyncratic|idio"
_RESIDUAL = "residual|resid"  # A second choice, as Barra has a factor called Residual Volatility.
_VARIANCE = "(?:var|variance)s?"
_VOLATILITY = "(?:vol|volatility|risk|std|stdev|sigma)"
_LARGEST = 1e18
_WILDEST_VARIANCE = 4  # A volatility of 200% a year.


def read_covariance(
    path: FilePath, assets: Iterable[Hashable], options: ReadOptions = DETECT
) -> pd.DataFrame:
    """Read a covariance matrix over `assets`: whole, as one triangle, or as a list of pairs.

    It comes back symmetric and positive semidefinite. A flaw that the file's rounding explains is
    repaired, with a note in `attrs["notes"]`, and a larger one is refused. Each of
    `attrs["warnings"]` is also issued as an `InputWarning`.
    """
    index, notes = pd.Index(list(assets)), list[str]()
    matrix, doubts = _covariance(path, list(map(str, index)), options, notes)
    doubts += _in_percent(np.diag(matrix), index, path)
    frame = pd.DataFrame(matrix, index, index, copy=False)
    frame.attrs.update(notes=notes, warnings=warn(doubts))
    return frame


def read_factor_model(
    loadings: FilePath,
    assets: Iterable[Hashable],
    options: ReadOptions = DETECT,
    *,
    factor_covariance: FilePath | None = None,
    specific: FilePath | None = None,
) -> FactorModel:
    """Read a factor model over `assets`, as labelled pandas objects.

    `loadings` has a row for each asset and a column for each factor. The specific risk is a column
    `specific_variance` or `specific_volatility`, there or in the file `specific`. Without
    `factor_covariance` the factors are uncorrelated, with variance 1. The notes and warnings of
    all the files, each starting with its file's name, are in the `attrs` of the model's loadings.
    """
    index, doubts = pd.Index(list(assets)), list[str]()
    notes = {path: list[str]() for path in (loadings, specific, factor_covariance) if path}
    with blaming(loadings):
        table = _by_asset(loadings, index, options, notes[loadings])
        own = _own_risk_columns(table, _SPECIFIC)
        if not own and specific is None:
            own = _own_risk_columns(table, _RESIDUAL)
        exposures, gaps = _loadings(table.drop(columns=own))
        doubts += [f"{Path(loadings).name}: {gap}" for gap in gaps]
        if specific is None:
            variances = _specific_variances(table, own)
    if specific is not None:
        with blaming(specific):
            table = _by_asset(specific, index, options, notes[specific])
            own = _own_risk_columns(table, _SPECIFIC) or _own_risk_columns(table, f"{_RESIDUAL}|")
            variances = _specific_variances(table, own)
    factors, covariance = list(exposures.columns), None
    matrix = np.eye(len(factors))
    if factor_covariance is not None:
        matrix, more = _covariance(factor_covariance, factors, options, notes[factor_covariance])
        doubts += more
        covariance = pd.DataFrame(matrix, factors, factors)
    common = ((exposures @ matrix).to_numpy() * exposures.to_numpy()).sum(axis=1)
    if factor_covariance is None and np.median(common) > 0.5:
        doubts.append(
            f"{Path(loadings).name}: with factors of variance 1, the typical asset has a "
            f"volatility of {np.median(common) ** 0.5:.0%}; is the factors' covariance missing?"
        )
    else:
        doubts += _in_percent(common, index, factor_covariance or loadings)
    doubts += _in_percent(variances.to_numpy(), index, specific or loadings)
    named = [f"{Path(path).name}: {note}" for path, its in notes.items() for note in its]
    exposures.attrs.update(notes=named, warnings=warn(dict.fromkeys(doubts)))
    return FactorModel(exposures, variances, covariance)


def _covariance(
    path: FilePath, names: list[str], options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    with blaming(path):
        matrix = read_matrix(path, names, options, notes)
        for i, j in np.argwhere(np.abs(matrix) > _LARGEST)[:1]:
            raise InputError(
                f"the value for {quoted(names[i])} with {quoted(names[j])} is too large"
            )
        for i in np.flatnonzero(np.diag(matrix) < 0)[:1]:
            raise InputError(f"the variance of {quoted(names[i])} is negative")
        doubts = []
        if len(names) > 1 and np.allclose(np.diag(matrix), 1):
            doubts.append(
                f"{Path(path).name}: every variance is 1, as in a matrix of correlations; "
                "if it is one, multiply each entry by the two volatilities"
            )
        return _semidefinite(matrix, names, notes), doubts


def _semidefinite(matrix: np.ndarray, names: list[str], notes: list[str]) -> np.ndarray:
    error = _rounding_error(matrix)
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1.001 * (error + error.T))[:1]:
        raise InputError(
            f"it is not symmetric: {quoted(names[i])} with {quoted(names[j])} is "
            f"{matrix[i, j]:g}, but {matrix[j, i]:g} the other way round"
        )
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -1e-13 * values[-1]:
        return matrix
    # Rounding can change the variance of a mix v by at most |v|ᵀ·error·|v|.
    mix = np.abs(vectors[:, 0])
    if -values[0] > mix @ error @ mix:
        culprits = listed(names[k] for k in np.argsort(-mix)[:3] if mix[k] > 0.2 * mix.max())
        raise InputError(
            f"it is not positive semidefinite: a mix mostly of {culprits} has the variance "
            f"{values[0]:.3g}, which is more than rounding explains"
        )
    notes.append(f"rounding left an eigenvalue of {values[0]:.2g}; raised the negative ones to 0")
    root = vectors * np.sqrt(values.clip(0))
    return root @ root.T


def _rounding_error(matrix: np.ndarray) -> np.ndarray:
    """Half a unit in each entry's last place, for a fixed number of decimals or of digits."""
    size = np.abs(matrix)
    leading = 10 ** np.floor(np.log10(size.clip(1e-100)))
    error = 1e-7 * size  # The matrix may have been computed in single precision.
    for unit in (leading.max(), leading):
        sample = np.ravel(size / unit)[:: 1 + size.size // 10_000]
        # Round numbers were typed rather than rounded, so three digits are taken as meant.
        for digits in range(2, 7):
            scaled = sample * 10**digits
            if np.abs(scaled - scaled.round()).max() < 1e-6:
                error = np.maximum(error, unit * 10.0**-digits / 2)
                break
    return error


def _in_percent(variances: np.ndarray, assets: pd.Index, path: FilePath) -> list[str]:
    typical = np.argsort(variances)[len(variances) // 2]
    if variances[typical] <= _WILDEST_VARIANCE:
        return []
    return [
        f"{Path(path).name}: it gives {assets[typical]}, a typical asset, a volatility of "
        f"{variances[typical] ** 0.5:,.0%}; if it is in percent, divide variances by 10,000 "
        "and volatilities by 100"
    ]


def _by_asset(
    path: FilePath, assets: pd.Index, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """The columns of numbers under their own headings, with a row for every one of `assets`."""
    table = _only_known(read_asset_table(path, assets, options, notes), notes)
    positions = table.positions(notes)
    if absent := sorted(set(range(len(assets))) - set(positions)):
        raise InputError(f"it has no row for {listed(str(assets[k]) for k in absent)}")
    headings = [unescape(heading) for heading in table.headings.values()]
    if not all(headings):
        raise InputError("each column needs a heading, as in 'asset,market,specific_variance'")
    check_unique(headings, "column")
    numbers = table.numbers(table.headings, options.decimal, notes)
    divisors = np.where(numbers.scaled, 1, list(map(heading_divisor, headings)))
    frame = pd.DataFrame((numbers.values / divisors)[np.argsort(positions)], assets, headings)
    for i, j in np.argwhere(np.abs(frame.to_numpy()) > _LARGEST)[:1]:
        raise InputError(f"the {quoted(headings[j])} of {quoted(str(assets[i]))} is too large")
    if numbers.text.any():
        notes.append(f"skipped the text in {listed(frame.columns[numbers.text])}")
    return frame.loc[:, ~numbers.text]


def _only_known(table: AssetTable, notes: list[str]) -> AssetTable:
    """A vendor's model covers far more assets than one portfolio holds."""
    rows = [row for row in table.rows if table.known.find(row.text(table.name_column)) is not None]
    if unused := len(table.rows) - len(rows):
        notes.append(f"left out {unused} of its {len(table.rows)} assets")
    return replace(table, rows=rows)


def _own_risk_columns(table: pd.DataFrame, prefix: str) -> list[str]:
    pattern = re.compile(f"(?:{prefix})_?(?:{_VARIANCE}|{_VOLATILITY})")
    return [heading for heading in table.columns if pattern.fullmatch(column_key(heading))]


def _loadings(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The loadings without gaps, and doubts. An industry's column is often 1 or empty by design."""
    if table.columns.empty:
        raise InputError("it has no column of loadings")
    for asset in table.index[table.isna().all(axis=1)][:1]:
        raise InputError(f"it has no loadings for {quoted(str(asset))}")
    return table.fillna(0.0), [
        f"no loading on {quoted(str(factor))} for {listed(map(str, table.index[column.isna()]))}; "
        "read as 0"
        for factor, column in table.items()
        if column.hasnans and (column.dropna() != 1).any()
    ]


def _specific_variances(table: pd.DataFrame, headings: list[str]) -> pd.Series:
    if len(headings) != 1:
        raise InputError(
            "it needs one column 'specific_variance' or 'specific_volatility', "
            f"and has {listed(headings or table.columns) or 'no numbers'}"
        )
    values = table[headings[0]]
    if len(bad := values.index[~(values >= 0)]):
        raise InputError(
            f"the {quoted(headings[0])} of {listed(map(str, bad))} is missing or negative"
        )
    is_variance = re.search(f"{_VARIANCE}$", column_key(headings[0]))
    return (values if is_variance else values**2).rename("specific_variance")
