"""Holdings as brokers export them. In each table a bar ends a line."""

import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import InputWarning, read_holdings

pytestmark = pytest.mark.filterwarnings("error::fbdev.portfolio.files.InputWarning")

PRICES = {"A": 100.0, "B": 50.0}


@pytest.fixture
def read(saved):
    def read(text, units=None, prices=PRICES):
        return read_holdings(saved(text.replace("|", "\n")), PRICES, units=units, prices=prices)

    return read


@pytest.mark.parametrize(
    ("text", "worth"),
    [
        ("Symbol,Amount,Price|A,100,500.50|B,900,2.25", [50050, 2025, 0]),
        ("Symbol,Amount,Price|A,50050,500.50|B,2025,2.25", [50050, 2025, 0]),
        ("Symbol,Shares,Price|A,1.5,10|B,3,20", [15, 60, 0]),
        ("Kód,Tétel,Árfolyam|A,7,101.5|B,30,49.25", [710.5, 1477.5, 0]),
        ("Symbol,Quantity,Price,Value|A,10,100,1000|B,-5,100,500", [1000, -500, 0]),
        ("Symbol,X,Y,Z|A,1000,10,100|B,250,(5),50", [1000, -250, 0]),
        ("Symbol,Tétel,Value|A,10,1000|B,-5,250", [1000, -250, 0]),
        ("Symbol,Quantity,Value|A,#DIV/0!,1000|B,-5,500", [1000, -500, 0]),
        ("Symbol,Typ,Value|A,Long,1000|B,Short,500", [1000, -500, 0]),
        ("Symbol,Typ,Value|A,L,1000|B,S,500", [1000, -500, 0]),
        ("Symbol,Typ,Value|A,S,1000|B,S,500", [1000, 500, 0]),
        ("Symbol,Quantity,Összeg|A,10,1010.5|B,5,249", [1010.5, 249, 0]),
        ("b,value|A,1000|B,500", [1000, 500, 0]),  # a heading that is also a ticker
        ("Symbol,Value,P/L|A,1000,20|B,500,-30", [1000, 500, 0]),
        (
            "Account,Symbol,Shares,Share Price,Total Value|1,A,10,99,990|2,A,5,99,495|2,B,3,50,150",
            [1485, 150, 0],
        ),
        ("Symbol,Value|A,1000|B,3000|Cash & Cash Investments,200|Total,4200", [1000, 3000, 200]),
        ("Symbol,Value|USD,-200|A,1000|B,3000", [1000, 3000, -200]),
        ("Symbol,Quantity,Price|A,10,100|Cash,200,|B,60,50", [1000, 3000, 200]),
        (
            "Product;Symbool;Aantal;Slotkoers;Waarde in EUR|KAS (EUR);;;;200,00|"
            "Alpha;A;10;100,00;1000,00|Beta;B;60;50,00;3000,00|Totaal;;;;4200,00",
            [1000, 3000, 200],
        ),
        ("Symbol,Value,Currency|A,1000,USD|B,1500,usd", [1000, 1500, 0]),
        ("Symbol,Value (USD),Currency|A,1000,USD|B,1500,JPY", [1000, 1500, 0]),
        ("Symbol,Qty,Price,Value,Ccy|A,10,100,1000,USD|B,100,3000,2010,JPY", [1000, 2010, 0]),
    ],
)
def test_a_statement_gives_each_assets_worth_and_the_cash(read, text, worth):
    holdings = read(text)
    assert holdings.attrs["value"] == pytest.approx(sum(worth))
    assert [*holdings, holdings.attrs["cash"]] == pytest.approx([w / sum(worth) for w in worth])


@pytest.mark.parametrize(
    ("text", "currencies"),
    [
        ("Symbol,Value,Currency|A,1000,USD|B,150000,JPY", "'JPY', 'USD'"),
        ("Symbol,Wert,Whg.|A,1000,eur|B,1500,chf", "'CHF', 'EUR'"),
        ("Symbol,Valor,Divisa|A,1000,PEN|B,1500,USD", "'PEN', 'USD'"),
        ("Symbol,Value,Unit|A,1000,US dollars|B,150000,Yen", "'US DOLLARS', 'YEN'"),
        ("Symbol,Value|A,€1000|B,1500 GBP", "'EUR', 'GBP'"),
        ("Symbol,Qty,Price,Ccy|A,10,100,GBP|B,15,50,GBp", "'GBP', 'GBX'"),
        ("Symbol,Qty,Price,Value|A,10,$100,1000|B,15,€50,750", r"'\$', 'EUR'"),
    ],
)
def test_mixed_currencies_are_refused_by_name(read, text, currencies):
    with pytest.raises(InputError, match=currencies):
        read(text)


@pytest.mark.parametrize(
    ("text", "doubt", "weights"),
    [
        ("Symbol,Tétel|A,100|B,900", "'Tétel' are read as money, but may be shares", [0.1, 0.9]),
        ("Symbol,Tétel|A,40|B,60", "read as percent, but may be shares", [0.4, 0.6]),
        ("Symbol,Amount,Price|A,100.5,7|B,899.5,9", "may be shares", [0.1005, 0.8995]),
        ("Symbol,Amount,Price|A,600,100|B,400,50", "may be money", [0.75, 0.25]),
        ("Symbol,Tétel,Value|A,1,750|B,-1,250", "'B' is read as long", [0.75, 0.25]),
        ("Symbol,Qty,Dernier|A,10,600.5|B,90,399.5", "'Dernier'.*not 'Qty'", [0.6005, 0.3995]),
        ("Symbol,Qty,Yield|A,10,5%|B,90,2%", "'Yield'.*not 'Qty'", [0.05, 0.02]),
        ("Symbol,Value|A,500|A,500|B,1000", "remove one if it is a copy", [0.5, 0.5]),
        ("Symbol,Qty,Price,Value|A,8,100,800|XFUND,200,1,200", "XFUND.*as cash", [0.8, 0]),
        ("Kód,Db,Ár,Összeg|Pénz,,,200|A,3,100,300|B,10,50,500", "Pénz.*as cash", [0.3, 0.5]),
    ],
)
def test_a_doubtful_reading_gets_a_warning(read, text, doubt, weights):
    with pytest.warns(InputWarning, match=doubt):
        holdings = read(text)
    assert holdings.tolist() == pytest.approx(weights)
    assert len(holdings.attrs["warnings"]) == 1


def test_shares_without_a_price_take_the_historys(read):
    assert read("A,30|B,40", "shares").tolist() == pytest.approx([0.6, 0.4])
    with pytest.raises(InputError, match="no price for the shares of 'B'"):
        read("A,30|B,40", "shares", {"A": 100})


def test_a_flawed_price_does_not_turn_shares_into_money(read):
    with pytest.raises(InputError, match="line 2: there is no price"):
        read("Symbol,Amount,Price|A,100,#DIV/0!|B,900,2.25")


def test_an_unknown_stock_is_not_taken_for_cash(read):
    with pytest.raises(InputError, match="unknown asset 'NOK'"):
        read("Symbol,Quantity,Price,Value|A,10,100,1000|NOK,3,7,21")
