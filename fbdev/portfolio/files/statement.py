"""What the columns of a broker's statement hold: quantities, prices, values or weights.

Headings differ by broker and language, so the numbers speak too: a value is a quantity times a
price, and a price is near the asset's price in the history.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files.assets import AssetTable, column_key
from fbdev.portfolio.files.currencies import CURRENCY, HUNDREDTHS, HUNDREDTHS_HEADING
from fbdev.portfolio.files.numbers import detect_decimal, is_gap, is_number
from fbdev.portfolio.files.sheet import Row, listed, quoted

# In order of preference. In a trade list, `weight` is what is held after the trades.
WEIGHTS = ("weight", "weights", "allocation", "fraction", "percent", "percentage", "pct")
MONEY = ("market_value", "current_value", "value", "total_value", "money", "balance")
EITHER = ("amount", "holding", "holdings", "position")  # of money or of shares
TRADED = "trade_shares"  # A trade list's sales are not short positions.
_VALUE = re.compile(
    r"value|worth|wert|waarde|valeur|valor|v[äæe]rd[ei]|warto|評価額|市值|стоимость"
)
_SHARES = re.compile(
    r"(?:^|_)(?:shares|quantity|qty|units|anzahl|st(?:ü|ue|u)ck\w*|aantal|antal+|quantit[éeà]|"
    r"menge|nombre|cantidad|quantidade|ilość|liczba|počet|adet|darab|määrä|kpl|"
    r"数量|株数|股数|수량|количество)(?:_|$)"
)
_PRICE = re.compile(
    r"price|^last$|^close$|kurs$|koers|^cours|prix|preis|pris$|precio|prezzo|preço|^cena|fiyat|"
    r"hinta|価格|単価|株価|价格|가격|цена"
)
ACCOUNT = re.compile(r"account|acct|konto|depot|rekening|compte|cuenta")
_ASIDE = re.compile(
    r"cost|basis|book|av(?:era)?g|purchase|paid|change|gain|profit|^p_?n?l$|einstand|kauf|"
    rf"{ACCOUNT.pattern}|^id$|_id$|^trade(?:_value|_shares)?$"
)
_MOST_COLUMNS = 40


@dataclass(frozen=True)
class Roles:
    """Columns by position. `amount` is the one to read, and is `quantity` if it counts shares."""

    amount: int
    quantity: int | None
    price: int | None
    is_product: bool = False  # of those two, and so money


class Statement:
    """A table of holdings, with every column that has numbers.

    `market` has the price in the history for each row, NaN where there is none. `listed` marks the
    rows that name one of its assets. `current` has the columns of numbers that are neither about
    the past nor an account's number.
    """

    def __init__(
        self,
        table: AssetTable,
        market: np.ndarray,
        decimal: str | None,
        notes: list[str],
        remedy: str = "",
    ) -> None:
        self._remedy = remedy
        self.table, self.market, self.decimal = table, market, decimal
        self.listed = np.array([table.known.find(name) is not None for name in table.names])
        self.keys = {j: column_key(CURRENCY.sub("", text)) for j, text in table.headings.items()}
        self.numeric = [j for j in self.keys if any(is_number(row.text(j)) for row in table.rows)]
        if not decimal and len(self.numeric) > 1:
            with suppress(InputError):  # The doubt may lie in a column that is not needed.
                self.decimal = detect_decimal(table.rows, self.numeric, table.separator, notes)
        self.values = {j: self._read(table.rows, j) for j in self.numeric[:_MOST_COLUMNS]}
        self.current = [j for j in self.values if not _ASIDE.search(self.keys[j])]

    def _read(self, rows: list[Row], column: int) -> np.ndarray:
        """A flawed cell is NaN, so that the rest of its column still counts as evidence."""
        with suppress(InputError):
            return replace(self.table, rows=rows).numbers([column], self.decimal, []).values[:, 0]
        if len(rows) == 1:
            return np.array([np.nan])
        return np.concatenate([self._read([row], column) for row in rows])

    def pass_units(self, choices: str) -> str:
        """How to state the unit, in a message. The flag is for the holdings alone."""
        return self._remedy or f"pass --holdings-units {choices}"

    def is_whole(self, column: int) -> bool:
        """Whether the column could count shares: 100, but neither 100.50 nor $100."""
        values = self.values.get(column, np.array([0.5]))
        return not self.is_marked(column) and not (values[self.listed] % 1 > 0).any()

    def is_marked(self, column: int) -> bool:
        """Whether a percent sign or a currency states the column's unit."""
        texts = [self.table.headings[column], *(row.text(column) for row in self.table.rows)]
        return any("%" in text or CURRENCY.search(text) for text in texts)

    def buys_whole_shares(self, column: int, price: int) -> bool:
        shares = (self.values[column] / self.values[price])[self.listed]
        return bool(np.all(np.abs(shares - shares.round()) < 1e-3) and shares.round().any())

    def says_money(self, column: int) -> bool:
        return self.keys[column] in MONEY or _VALUE.search(self.keys[column]) is not None

    def refuse_unreadable(self, rows: np.ndarray) -> None:
        """If one of these rows, which count shares, has a price or value that is no number."""
        for j, key in self.keys.items():
            if (_PRICE.search(key) or self.says_money(j)) and not _ASIDE.search(key):
                for row in (self.table.rows[i] for i in np.flatnonzero(rows)):
                    if not is_gap(text := row.text(j)) and not is_number(text):
                        raise InputError(
                            f"line {row.line}: there is no price for its shares, since the column "
                            f"{quoted(self.table.headings[j])} is unreadable: {quoted(text)} is "
                            "not a number"
                        )

    def in_hundredths(self, column: int) -> np.ndarray:
        """The rows on which the heading or a column of currencies says pence, or the like."""
        headed = bool(HUNDREDTHS_HEADING.search(self.table.headings[column]))
        return np.array(
            [
                (headed or any(map(HUNDREDTHS.fullmatch, row.filled())))
                and not (HUNDREDTHS.search(row.text(column)) or CURRENCY.search(row.text(column)))
                for row in self.table.rows
            ]
        )

    def roles(self, units: str | None) -> Roles:
        price = self._price(self.current)
        others = [j for j in self.current if j != price]
        counts = [j for j in self.numeric if self.says_shares(j) and self.keys[j] != TRADED]
        products = self._products(self.current, price)
        quantity = next(iter(counts), None)
        if len({value for *_, value in products}) == 1:
            quantity, price, value = min(products, key=lambda found: found[0] not in counts)
        else:
            value = None
        if units == "shares":
            either = self._headed(EITHER) or [j for j in others if self.is_whole(j)] or others
            quantity = self._only(either or list(self.keys)) if quantity is None else quantity
            return Roles(quantity, quantity, price)

        order = MONEY + EITHER + WEIGHTS if units == "money" else WEIGHTS + MONEY + EITHER
        headed = self._headed(order)
        if not headed or self.keys[headed[0]] in EITHER:
            worded = [j for j in others if self.says_money(j)]
            by_market = [j for j in others if self.is_worth_of(j, others)]
            headed = [value] if value is not None else worded or by_market or headed
        rest = [j for j in others if j not in counts] or counts
        amount = self._only(headed or rest or self.numeric or list(self.keys))
        sure = units or amount == value or self.says_money(amount) or self.keys[amount] in WEIGHTS
        if not sure and quantity is None and price is not None and self.is_whole(amount):
            # Money that buys whole shares at a price with cents is no coincidence.
            if self.buys_whole_shares(amount, price) and (self.values[price] % 1 > 0).any():
                value = amount
            else:
                quantity = amount
        if quantity is None and amount in self.values:
            quantity = next((j for j in others if self.is_worth_of(amount, [j])), None)
        quantity = None if units and quantity == amount else quantity
        return Roles(amount, quantity, price, is_product=amount == value)

    def says_shares(self, column: int) -> bool:
        key = self.keys[column]
        weighs = set(key.split("_")) & {*WEIGHTS, *MONEY}
        return bool(_SHARES.search(key)) and not weighs and not _PRICE.search(key)

    def _headed(self, keys: tuple[str, ...]) -> list[int]:
        """The columns with the first of these headings that any has."""
        return next(filter(None, ([j for j in self.keys if self.keys[j] == k] for k in keys)), [])

    def _only(self, candidates: list[int]) -> int:
        if len(candidates) > 1:
            headings = listed(self.table.headings[j] for j in candidates)
            raise InputError(
                f"any of {headings} could be the holdings; name one 'weight' or 'value', "
                "or two 'shares' and 'price'"
            )
        return candidates[0]

    def _price(self, columns: list[int]) -> int | None:
        if len(self.numeric) < 2:
            return None
        headed = [j for j in columns if _PRICE.search(self.keys[j]) and not self.says_money(j)]
        taken = WEIGHTS + MONEY + EITHER
        unnamed = [j for j in columns if self.keys[j] not in taken and not self.says_shares(j)]
        near = [j for j in headed or unnamed if self._is_near_market(self.values[j])]
        return next(iter(near or headed), None)

    def _is_near_market(self, prices: np.ndarray) -> bool:
        """Within 20%, as a statement may be some days older than the history."""
        errors = np.abs(prices / self.market - 1)
        return bool((errors < 0.2).sum() > 0.75 * np.isfinite(errors).sum())

    def is_worth_of(self, value: int, columns: list[int]) -> bool:
        """Whether `value` is one of these columns times the prices in the history."""
        counts = [j for j in columns if j != value and {j, value} <= self.values.keys()]
        ratios = (np.abs(self.values[value] / self.values[j]) for j in counts)
        return any(map(self._is_near_market, ratios))

    def _products(self, columns: list[int], price: int | None) -> list[tuple[int, int, int]]:
        """Each (quantity, price, value) that multiplies out on most rows, whatever the signs."""
        found = []
        sizes = {j: np.abs(self.values[j][:200]) for j in columns}
        for q, p in permutations(columns, 2):
            if price not in (None, p) or (self.values[p] < 0).any():
                continue
            product = sizes[q] * sizes[p]
            for v in columns:
                errors = np.abs(product / sizes[v] - 1)
                if v not in (q, p) and (errors < 0.01).sum() > 0.5 * np.isfinite(errors).sum():
                    found.append((q, p, v))
        # Of the two factors, the quantity is the one with signs or without fractions.
        return sorted(found, key=lambda columns: not self.is_whole(columns[0]))
