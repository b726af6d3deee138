"""The assets of a file with a row for each date and asset, which may name them in several ways."""

from fbdev.errors import InputError
from fbdev.portfolio.files.layout import Table
from fbdev.portfolio.files.names import ASSET_HEADINGS, name_key, snake_case
from fbdev.portfolio.files.numbers import is_gap, is_number
from fbdev.portfolio.files.sheet import Row

_TICKERS = {"ticker", "tickers", "symbol", "symbols", "tic"}


def asset_columns(table: Table, columns: dict[int, str]) -> list[int]:
    """The columns that name the assets, tickers first and numbers last. None in a wide table."""
    if table.date_column is None or len(columns) < 2:
        return []
    firsts = {
        j: next((text for row in table.body[:1000] if (text := row.text(j))), "")
        for j, name in columns.items()
        if snake_case(name) in ASSET_HEADINGS
    }
    found = [j for j, text in firsts.items() if text.isdigit() or (text and not is_number(text))]
    found.sort(key=lambda j: (snake_case(columns[j]) not in _TICKERS, firsts[j].isdigit()))
    return found[: len(columns) - 1]


def name_rows(
    rows: list[Row], order: list[int], columns: list[int]
) -> tuple[list[str], dict[str, str]]:
    """Each row's asset, and the asset that each other identifier stands for.

    Tickers change and are used again, so a column of numbers, if there is one, says which rows are
    one asset. It is called by its latest ticker, unless that is another's too. `order` lists the
    rows from the oldest.
    """
    numbered = (j for j in columns[1:] if all(row.text(j).isdigit() for row in rows))
    identity = next(numbered, columns[0])
    ids = [row.text(identity) for row in rows]
    if "" in ids:
        raise InputError(f"line {rows[ids.index('')].line}: the asset's name is missing")
    if len(columns) == 1:
        return ids, {}
    latest = {
        j: {ids[i]: text for i in order if not is_gap(text := rows[i].text(j)) or text == "NA"}
        for j in columns
    }
    unique = {j: _unshared(texts) for j, texts in latest.items()}
    names = {each: unique[columns[0]].get(each, each) for each in latest[identity]}
    aliases = {text: names[each] for j in columns for each, text in unique[j].items()}
    return [names.get(each, each) for each in ids], {k: v for k, v in aliases.items() if k != v}


def _unshared(texts: dict[str, str]) -> dict[str, str]:
    owners: dict[str, set[str]] = {}
    for each, text in texts.items():
        owners.setdefault(name_key(text), set()).add(name_key(each))
    return {each: text for each, text in texts.items() if len(owners[name_key(text)]) == 1}
