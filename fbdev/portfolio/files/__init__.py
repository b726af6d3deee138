"""Read the files that people have, and write results.

Reading runs through these modules in order:

    sources, delimited   a file of any format becomes sheets of cells
    layout, headers      find the table among titles and footers, and name its columns
    dates, numbers       read the cells
    panel, quantities    a dated table of numbers, with one column for each asset
    returns, joining     prices or returns, fractions or percent, from one file or several

`assets`, `holdings` and `risk` read tables with one row per asset from the same sheets. Every
reader lists what it detected or skipped in `attrs["notes"]`, issues an `InputWarning` for what
looks wrong, and refuses a file only with `InputError`.
"""

from fbdev.portfolio.doubts import InputWarning
from fbdev.portfolio.files.assets import read_assets
from fbdev.portfolio.files.holdings import read_holdings
from fbdev.portfolio.files.options import ReadOptions
from fbdev.portfolio.files.panel import read_panel
from fbdev.portfolio.files.returns import prices_at, read_returns
from fbdev.portfolio.files.writers import write_table, write_text

__all__ = [
    "InputWarning",
    "ReadOptions",
    "prices_at",
    "read_assets",
    "read_holdings",
    "read_panel",
    "read_returns",
    "write_table",
    "write_text",
]
