"""Generated statements that give each position as a whole and lot by lot, or in pence."""

import numpy as np
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import InputWarning, read_holdings

pytestmark = pytest.mark.filterwarnings("error::fbdev.support.doubts.InputWarning")
PRICES = {"A": 12.5, "B": 40.0, "C": 7.25}


def statement(seed, labels, summary_first=True, counts=(2, 3, 1)):
    """The rows, and each asset's worth. `labels` gives what differs in a summary and in a lot."""
    rng, rows, worth = np.random.default_rng(seed), [], []
    for (name, price), count in zip(PRICES.items(), counts, strict=True):
        lots = rng.integers(1, 500, count)
        block = [{"Symbol": name, "Quantity": size, **labels[1]} for size in lots]
        block.insert(
            0 if summary_first else count, {"Symbol": name, "Quantity": lots.sum(), **labels[0]}
        )
        rows += [row | {"Price": price, "Value": row["Quantity"] * price} for row in block]
        worth.append(lots.sum() * price)
    return pd.DataFrame(rows), np.array(worth)


@pytest.mark.parametrize("total", [None, "Total", "Yhteensä"])
@pytest.mark.parametrize("summary_first", [True, False])
@pytest.mark.parametrize(
    "labels",
    [
        ({"Row": "Summary"}, {"Row": "Lot"}),
        ({"Level": ""}, {"Level": "Tax lot"}),
        ({"Rivi": "Kooste"}, {"Rivi": "Erä"}),
        ({"Opened": ""}, {"Opened": "2022-01-05"}),
        ({"Account": "All accounts"}, {"Account": "IRA"}),
    ],
)
def test_a_position_is_not_added_to_its_own_lots(saved, labels, summary_first, total):
    table, worth = statement(0, labels, summary_first)
    if total:
        table = pd.concat([table, pd.DataFrame([{"Symbol": total, "Value": worth.sum()}])])
    holdings = read_holdings(saved(table.to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(worth.sum())
    assert list(holdings) == pytest.approx(worth / worth.sum())


@pytest.mark.parametrize("dropped", [[], ["Value"]])
def test_lots_may_go_without_a_name(saved, dropped):
    table, worth = statement(1, ({}, {"Symbol": ""}))
    holdings = read_holdings(saved(table.drop(columns=dropped).to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(worth.sum())


def test_sums_alone_leave_a_doubt(saved):
    table, worth = statement(2, ({}, {}))
    with pytest.warns(InputWarning, match="skipped 6 lot"):
        holdings = read_holdings(saved(table.to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(worth.sum())
    with pytest.warns(InputWarning, match="line 2 equals the sum of the other rows of 'A'"):
        holdings = read_holdings(saved(table[:4].to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(2 * worth[0] + worth[1])


def test_a_summary_wins_over_lots_that_are_incomplete(saved):
    table, worth = statement(3, ({"Row": "Summary"}, {"Row": "Lot"}))
    with pytest.warns(InputWarning, match="lots of 'B' do not add up"):
        holdings = read_holdings(saved(table.drop(4).to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(worth.sum())


@pytest.mark.parametrize("heading", ["Account", "Owner"])
def test_two_accounts_that_hold_the_same_are_added_up(saved, heading):
    table, worth = statement(4, ({heading: "Ann"}, {heading: "Bob"}), counts=(1, 1, 1))
    holdings = read_holdings(saved(table.to_csv(index=False)), PRICES)
    assert holdings.attrs["value"] == pytest.approx(2 * worth.sum())


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("Price", cell) for cell in ("{}p", "{} p", "{} GBX", "GBp {}", "{} ZAc", "{}¢")),
        *((heading, "{}") for heading in ("Price (p)", "Price GBX", "Last price (pence)")),
        ("Price,Currency", "{},GBX"),
        ("Price (p)", "{}p"),
    ],
)
def test_prices_in_pence_give_a_worth_in_pounds(saved, heading, cell):
    rows = [f"{name},100,{cell.format(100 * price)}" for name, price in PRICES.items()]
    holdings = read_holdings(saved("\n".join([f"Symbol,Qty,{heading}", *rows])), PRICES)
    assert holdings.attrs["value"] == pytest.approx(100 * sum(PRICES.values()))
    assert holdings.attrs["prices"] == pytest.approx(PRICES)


@pytest.mark.parametrize(
    "text", ["Price|A,1,5 quid|B,2,6 quid", "Price|A,1,5|B,2,6 quid", "Kurs|A,1,n/k|B,2,n/k"]
)
def test_an_unreadable_column_is_not_called_missing(saved, text):
    with pytest.raises(InputError, match=r"column '(Price|Kurs)' is unreadable"):
        read_holdings(saved(f"Symbol,Qty,{text}".replace("|", "\n")), PRICES)
