"""docs/tutorial-signal.md, on its generated stocks and on real ones."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from fbdev.portfolio.files import InputWarning

PAGE = (Path(__file__).parents[1] / "docs/tutorial-signal.md").read_text(encoding="utf-8")
GENERATE, BACKTEST, SHOWN = re.findall(r"^```\w+\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("error::fbdev.support.doubts.InputWarning")
def test_the_tutorial_prints_what_it_shows_in_under_ten_lines(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(GENERATE + BACKTEST, {})
    printed = capsys.readouterr().out.splitlines()
    assert [line for line in SHOWN.splitlines() if line not in printed] == []
    assert Path("momentum.png").read_bytes().startswith(b"\x89PNG")
    assert len([line for line in BACKTEST.splitlines() if line]) < 10


def test_the_same_lines_trade_real_stocks_at_month_ends(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(real_data / "sp431_returns.csv.gz", "returns.csv.gz")
    with pytest.warns(InputWarning, match="moves by a factor"):
        exec(BACKTEST, names := {})
    result, dates = names["result"], names["returns"].index
    ends = pd.Series(dates, dates).groupby([dates.year, dates.month]).max()
    assert list(result.solves.index) == [day for day in ends if dates[499] <= day < dates[-1]]
    assert result.failures.empty
    assert result.weights.loc[result.solves.index].max(axis=None) <= 0.05 + 1e-9
