"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.sheet import Row, Sheet, Unsplit, quoted

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# In order of preference: a comma may also be part of a number.
_SEPARATORS = "\t;|,"

GUESSED_ENCODING = "not UTF-8, so read as cp1252; if names look wrong, pass --encoding"


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. A byte-order mark is certain, so it outranks `encoding`."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {quoted(str(known))} is not a text encoding") from None
    except ValueError as error:
        if known:
            raise InputError(f"it is not valid {known} text; check --encoding") from error
        # Code pages agree on digits and punctuation, so a wrong guess garbles only the names.
        text = data.decode("cp1252", errors="replace")
        notes.append(GUESSED_ENCODING)
    if "\0" in text:
        raise InputError("it is not CSV, xlsx or Parquet; if it is text, pass --encoding")
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """A table is mostly ASCII, so in UTF-16 every second byte is zero."""
    start = data[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def split(text: str, separator: str | None) -> Sheet:
    """The rows of delimited text."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    limits.check_shape(text.count("\n"), 1)
    lines = text.split("\n")
    limits.check_line(max(map(len, lines)))
    if declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _detect_separator(lines)
    if separator == " ":
        lines = [re.sub(" +", " ", line.strip()) for line in lines]
    limits.check_shape(len(lines) - 1, 1 + max(line.count(separator) for line in lines))
    rows = [row for row in _rows(lines, separator) if not row.is_blank()]
    return Sheet(rows, separator=separator)


def _detect_separator(lines: list[str]) -> str:
    """The character that occurs equally often on the most lines."""
    ends = lines[:100] + lines[100:][-100:]
    sample = [re.sub(r'"[^"]*"', "_", line) if '"' in line else line for line in ends]

    def agreeing(counts: Iterator[int]) -> int:
        return max(Counter(filter(None, counts)).values(), default=0)

    scores = {mark: agreeing(line.count(mark) for line in sample) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    # Titles and padding have spaces too, so spaces must win by a wide margin.
    spaces = agreeing(len(line.split(maxsplit=100)[1:]) for line in sample)
    return " " if spaces > 2 * scores[best] + 1 else best


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    remaining, number = iter(lines), 1
    for line in remaining:
        if '"' not in line:
            yield Row(number, Unsplit(line, separator))
            number += 1
            continue
        # A quoted cell may span lines, which the reader then takes from `remaining`.
        source = (text + "\n" for text in chain([line], remaining))
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            raise InputError(f"line {number} has an unclosed quote or a huge cell") from error
        # A stray quote would swallow the rows after it without a sound.
        spanned = lines[number - 1 : number - 1 + reader.line_num]
        if len(spanned) > 1 and sum(text.count('"') for text in spanned) % 2:
            raise InputError(f"line {number} opens a quote that is never closed")
        yield Row(number, cells)
        number += len(spanned)
