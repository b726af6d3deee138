"""Read the files that people have, and write results.

Reading runs through these modules in order:

    sources, delimited              a file of any format becomes sheets of cells
    layout, headers                 find the table among titles and footers, and name its columns
    dates, zones, numbers           read the cells
    panel, identifiers, quantities  a dated table of numbers, with one column for each asset
    returns, joining                prices or returns, fractions or percent, of one file or several
    screening, overlap              the marks of bad prices, and of calendars that do not match

Other tables come from the same sheets:

    assets                                costs, limits, groups and exposures
    statement, lots, positions, holdings  a broker's columns, its rows, and the weights
    matrix, risk                          a covariance or a factor model
    mandate                               a command's settings

`frames` checks and matches tables that come from Python and not from a file.

Every reader lists what it detected or skipped in `attrs["notes"]`, issues an `InputWarning` for
what looks wrong, and refuses a file only with `InputError`.
"""

from fbdev.portfolio.files.assets import exposure_loadings, read_assets
from fbdev.portfolio.files.holdings import read_benchmark, read_holdings
from fbdev.portfolio.files.options import ReadOptions
from fbdev.portfolio.files.panel import read_panel
from fbdev.portfolio.files.returns import prices_at, read_returns
from fbdev.portfolio.files.risk import read_covariance, read_factor_model
from fbdev.portfolio.files.writers import write_table, write_text
from fbdev.support.doubts import InputWarning

__all__ = [
    "InputWarning",
    "ReadOptions",
    "exposure_loadings",
    "prices_at",
    "read_assets",
    "read_benchmark",
    "read_covariance",
    "read_factor_model",
    "read_holdings",
    "read_panel",
    "read_returns",
    "write_table",
    "write_text",
]
