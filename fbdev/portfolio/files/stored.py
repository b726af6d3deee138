"""Rows over a table that is stored by column, so that its numbers never become Python objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fbdev.portfolio.files.sheet import Cell, Row


class Stored(Sequence[Cell]):
    """One row of `columns`. A column is an array of numbers, with NaN for gaps, or of cells."""

    __slots__ = ("columns", "position")

    def __init__(self, columns: list[np.ndarray], position: int) -> None:
        self.columns, self.position = columns, position

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[j] for j in range(len(self))[index]]
        cell = self.columns[index][self.position]
        if isinstance(cell, str):
            return cell
        return float(cell) if cell == cell else ""


def stored_numbers(rows: Sequence[Row], columns: list[int]) -> tuple[np.ndarray, list[int]] | None:
    """The cells as (rows, columns), and which of those columns hold text and are left unset.

    None unless the rows are stored by column.
    """
    stored = [row.cells for row in rows if isinstance(row.cells, Stored)]
    if len(stored) < len(rows):
        return None
    positions = np.array([cells.position for cells in stored])
    values, worded = np.empty((len(rows), len(columns)), order="F"), []
    for k, j in enumerate(columns):
        if stored[0].columns[j].dtype == object:
            worded.append(k)
        else:
            values[:, k] = stored[0].columns[j][positions]
    return values, worded
