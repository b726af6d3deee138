"""The number of variables and the size of the batch, which all arguments must agree on."""

from collections.abc import Sequence
from typing import Any

from fbdev.errors import InputError
from fbdev.program.reading import Part
from fbdev.support.doubts import warn


def agree_on_shape(P: tuple[int, ...], q: Any, parts: Sequence[Part]) -> tuple[int, int | None]:
    """`P` is that matrix's shape, or (). The batch is None if no argument has a batch axis."""
    widths: list[tuple[int, str]] = []  # each with who says so
    batches: list[tuple[int, str]] = []
    columns: list[tuple[tuple[int, ...], str]] = []

    def note(shape: tuple[int, ...], axes: int, label: str) -> None:
        if len(shape) > axes:
            batches.append((shape[0], label))

    if P:
        widths.append((P[-1], "P"))
        note(P, 2, "P")
    if type(q) is not float:
        widths.append((q.shape[-1], "q"))
        note(q.shape, 1, "q")
    for part in parts:
        if part.A is not None:
            widths.append((part.A.shape[-1], f"the A of {part.label}"))
            note(part.A.shape, 2, widths[-1][1])
        for field, value in zip(part.term.values, part.values, strict=True):
            if type(value) is float:
                continue
            label, length = f"the {field} of {part.label}", value.shape[-1]
            note(value.shape, 1, label)
            if length == 1:
                columns.append((value.shape, label))
            elif part.A is None:
                widths.append((length, label))
            elif length != part.A.shape[-2]:
                rows = part.A.shape[-2]
                raise InputError(f"T{label[1:]} has {length} entries, but its A has {rows} rows.")
    if not widths and not columns:
        raise InputError("Nothing says how many variables there are. Give P, q or a term's A.")
    n = _common(widths, "{} has {} variables, but {} has {}.") if widths else 1
    if n == 0:
        raise InputError("A program needs at least one variable.")
    if not batches:
        return n, None
    sized = [entry for entry in batches if entry[0] != 1]
    batch = _common(sized, "{} is a batch of {}, but {} is one of {}.") if sized else 1
    _doubt_columns(columns, batches, n, parts)
    return n, batch


def _common(claims: list[tuple[int, str]], conflict: str) -> int:
    size, label = claims[0]
    for other, its in claims:
        if other != size:
            hint = " Pass a column as a flat vector." if 1 in (size, other) else ""
            raise InputError(
                "The sizes disagree: " + conflict.format(label, size, its, other) + hint
            )
    return size


def _doubt_columns(
    columns: list[tuple[tuple[int, ...], str]],
    batches: list[tuple[int, str]],
    n: int,
    parts: Sequence[Part],
) -> None:
    """If only columns as long as a term make the batch, they were probably meant as vectors."""
    lengths = {n} | {part.A.shape[-2] for part in parts if part.A is not None}
    doubtful = [(shape, label) for shape, label in columns if shape[0] in lengths - {1}]
    if len(doubtful) == len(batches):
        warn(
            f"T{label[1:]} has the shape {shape}, so it makes a batch of {shape[0]} programs. "
            "For one program, pass a flat vector."
            for shape, label in doubtful
        )
