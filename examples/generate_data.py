"""Write the generated files in this folder: an invented market of twelve companies.

Run it with `python examples/generate_data.py [FOLDER]`. No number here comes from a real market.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

GROUPS = {
    "Technology": ["ALDER", "ASPEN", "BEECH"],
    "Energy": ["BIRCH", "CEDAR", "ELM"],
    "Health": ["HAZEL", "HOLLY", "LARCH"],
    "Finance": ["MAPLE", "OAK", "ROWAN"],
}
GROUP_OF = pd.Series({asset: group for group, assets in GROUPS.items() for asset in assets})
ASSETS = GROUP_OF.index.rename("asset")
DATES = pd.bdate_range("2021-01-04", periods=760, name="date")
LATE_LISTING, DAYS_UNLISTED = "ROWAN", 300


def prices(rng: np.random.Generator) -> pd.DataFrame:
    """Each return has a part from the market, one from its group and one of its own."""
    days, assets = len(DATES), len(ASSETS)
    shocks = rng.normal(0, 0.009, (days, 1))
    market = (6e-4 + shocks - shocks.mean()) * rng.uniform(0.5, 1.5, assets)
    group = rng.normal(0, 0.006, (days, len(GROUPS)))[:, GROUP_OF.factorize()[0]]
    own = rng.normal(0, 1, (days, assets)) * rng.uniform(0.006, 0.016, assets)
    levels = rng.uniform(20, 90, assets) * np.cumprod(1 + market + group + own, axis=0)
    table = pd.DataFrame(levels, DATES, ASSETS).round(2)
    table.loc[DATES[:DAYS_UNLISTED], LATE_LISTING] = np.nan
    return table


def volumes(rng: np.random.Generator, listed: pd.DataFrame) -> pd.DataFrame:
    """The money traded each day."""
    usual = rng.lognormal(np.log(4e7), 0.8, len(ASSETS))
    traded = pd.DataFrame(usual * rng.lognormal(0, 0.3, listed.shape), DATES, ASSETS)
    return traded.round(-3).where(listed).astype("Int64")


def holdings(rng: np.random.Generator) -> pd.DataFrame:
    """Whole percentages in nine of the companies."""
    shares = rng.multinomial(100, rng.dirichlet(np.full(9, 4.0))) / 100
    return pd.DataFrame({"weight": shares}, ASSETS[:9])


def terms(rng: np.random.Generator) -> pd.DataFrame:
    """Each company's group, cost and greatest weight."""
    columns = {
        "group": GROUP_OF,
        "linear_cost": rng.integers(2, 9, len(ASSETS)) / 10_000,
        "upper": rng.choice([0.15, 0.2, 0.25], len(ASSETS)),
    }
    return pd.DataFrame(columns, ASSETS)


def expected_returns(rng: np.random.Generator) -> pd.DataFrame:
    """An invented view of each company's yearly return."""
    return pd.DataFrame({"expected_return": rng.uniform(0.03, 0.1, len(ASSETS)).round(3)}, ASSETS)


def benchmark(rng: np.random.Generator) -> pd.DataFrame:
    """An invented index of all twelve, in tenths of a percent."""
    shares = rng.multinomial(1000, rng.dirichlet(np.full(len(ASSETS), 12.0))) / 1000
    return pd.DataFrame({"weight": shares}, ASSETS)


def mandate() -> pd.DataFrame:
    """The settings of a fund that follows that index."""
    settings = {
        "assets": "assets.csv",
        "benchmark": "benchmark.csv",
        "budget": "98%:100%",
        "group_band": "3%",
        "max_risk": "2%",
        "sell_cost": "10bp",
    }
    return pd.Series(settings, name="value").rename_axis("setting").to_frame()


def main(folder: Path) -> None:
    rng = np.random.default_rng(7)
    levels = prices(rng)
    tables = {
        "prices": levels,
        "volumes": volumes(rng, levels.notna()),
        "holdings": holdings(rng),
        "assets": terms(rng),
        "expected_returns": expected_returns(rng),
        "benchmark": benchmark(rng),
        "mandate": mandate(),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
