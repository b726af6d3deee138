"""docs/tutorial-desk.md, followed in an empty folder. What it quotes must be what is printed."""

import re
import runpy
from pathlib import Path

import pandas as pd

from fbdev.cli import main

PAGE = Path(__file__).parents[1] / "docs/tutorial-desk.md"
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    statuses, printed = [], []
    for name, language, text in BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "text":
            assert [line for line in text.splitlines() if line not in printed] == []
        elif text.startswith("python "):
            runpy.run_path(text.split()[1])
        else:
            statuses.append(main(text.removeprefix("fbdev ").split()))
            printed = "\n".join(capsys.readouterr()).splitlines()
    assert statuses == [0, 0, 2, 0, 0]
    assert Path("backtest.png").read_bytes().startswith(b"\x89PNG")

    # The orders, once filled, keep the mandate up to one share of each stock.
    statement = pd.read_csv("statement.csv", sep=";", skiprows=1, index_col=0)
    orders = pd.read_csv("trades.csv", index_col=0)["trade_shares"].dropna()
    prices, assets = (pd.read_csv(f"{name}.csv", index_col=0) for name in ("prices", "assets"))
    shares = orders + statement["Quantity"].reindex(orders.index, fill_value=0)
    weights = shares * prices.iloc[-1] / statement["Market value"].sum()
    assert 0 <= weights.min() <= weights.max() <= 0.2
    assert 0.98 <= weights.sum() <= 0.99
    assert weights.groupby(assets["country"]).sum().max() <= 0.55
    assert (weights - assets["benchmark"]).groupby(assets["sector"]).sum().abs().max() < 0.0303
