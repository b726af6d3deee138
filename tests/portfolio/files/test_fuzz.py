"""Whatever the bytes, a reader gives a sound result or an InputError."""

import gzip
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbdev.errors import InputError
from fbdev.portfolio.files import (
    ReadOptions,
    read_assets,
    read_covariance,
    read_factor_model,
    read_holdings,
    read_panel,
    read_returns,
)
from fbdev.portfolio.files.mandate import read_mandate

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::fbdev.portfolio.files.InputWarning"
)
fuzz = settings(max_examples=120, derandomize=True, deadline=None, database=None)

ASSETS = ["A", "B"]
PRICES = "Date,A,B\n2024-01-10,10.5,20\n2024-01-11,11,21\n2024-01-12,12,\n2024-01-15,13,23\n"
CELLS = [
    *("", " ", "A", "B", "Date", "Ticker", "Price", "Close", "weight", "Total", "(%)", "#", '"'),
    *(
        "0",
        "1",
        "0.5",
        "-0.01",
        "1,5",
        "1.234",
        "5%",
        "$7",
        "1e308",
        "1e-320",
        "inf",
        "nan",
        "-999",
    ),
    *("2024-01-10", "2024-01-11", "2024-02-30", "01/02/03", "13/13/2024", "202401", "45000", "²"),
]


def binary(writer):
    buffer = io.BytesIO()
    getattr(pd.read_csv(io.StringIO(PRICES)), writer)(buffer)
    return buffer.getvalue()


TEXTS = [
    PRICES,
    "A;B\n0,01;-0,02\n-0,01;0,03\n0;1%\n",
    "Price,Close,Close\nTicker,A,B\nDate,,\n10/01/24,1,2\n11/01/24,1,2\n15/01/24,1,2\n",
    "Date,Ticker,Close\n202401,A,1\n202402,A,1.1\n202402,B,2\n202403,A,1\n",
    "Title\nasset,weight,group\nA,0.5,x\nB,0.5,y\nTotal,1,\n",
    "Symbol,Quantity,Price,Value,Currency\nA,10,5,50,USD\nB,-2,4,8,USD\nCash,,,7,USD\n",
    ",A,B\nA,0.04,0.01\nB,0.01,0.09\n",
    "A,A,0.04\nA,B,0.01\nB,B,0.09\n",
    "asset,A,B,specific_variance\nA,0.1,0.2,0.04\nB,0.1,,0.09\n",
    "Title\nsetting,value\nupper,5%\nbudget,0:1\n",
    "upper: 5%\nbudget: [0, 1]\n",
    'upper = "5%"\nbudget = [0, 1]\n',
]
FILES = [text.encode() for text in [*TEXTS, '[{"asset": "A", "weight": 1}]']]
FILES += [gzip.compress(FILES[0], mtime=0), binary("to_excel"), binary("to_parquet")]

options = st.just(ReadOptions()) | st.builds(
    ReadOptions,
    kind=st.sampled_from([None, "prices", "returns"]),
    units=st.sampled_from([None, "percent"]),
    decimal=st.sampled_from([None, ".", ","]),
    date_order=st.sampled_from([None, "dmy", "ymd"]),
    separator=st.sampled_from([None, None, ",", " "]),
)


@st.composite
def edited_tables(draw):
    """A good table with some cells and rows replaced, added or removed."""
    rows = [line.split(",") for line in draw(st.sampled_from(TEXTS)).splitlines()]
    for _ in range(draw(st.integers(1, 4))):
        i, j = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, 3))
        cells = draw(st.lists(st.sampled_from(CELLS), max_size=3))
        if draw(st.booleans()):
            rows[i][j : j + 1] = cells[:1]
        else:
            rows[i : i + j] = [cells]
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows)).encode()


@st.composite
def damaged_files(draw):
    content = FILES[draw(st.integers(0, len(FILES) - 1))]
    start = draw(st.integers(0, len(content)))
    patch = draw(st.binary(max_size=4) | st.text(max_size=4).map(str.encode))
    return content[:start] + patch + content[start + draw(st.sampled_from([0, 1, 4, 10**6])) :]


@pytest.mark.parametrize("contents", [edited_tables(), damaged_files()], ids=["edited", "damaged"])
@fuzz
@given(data=st.data(), options=options)
def test_only_input_errors_escape(tmp_path_factory, contents, data, options):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(data.draw(contents))
    other = path.with_name("other.csv")
    other.write_text(PRICES.replace("A,B", "C,D"))
    with suppress(InputError):
        returns = read_returns(path, options)
        assert returns.index.is_monotonic_increasing
        assert returns.index.is_unique
        assert returns.columns.is_unique
        assert not (np.isinf(returns) | (returns < -1)).any(axis=None)
    with suppress(InputError):
        assert (read_panel(path, options).dtypes == np.float64).all()
    with suppress(InputError):
        assert np.isfinite(read_holdings(path, ASSETS, options)).all()
    with suppress(InputError):
        assert list(read_assets(path, ASSETS, options).index) == ASSETS
    with suppress(InputError):
        shares = read_holdings(path, ASSETS, options, "shares", {"A": 10, "B": 20})
        assert np.isfinite(shares).all()
    with suppress(InputError):
        joined = read_returns([path, other], options)
        assert joined.index.is_unique
        assert joined.columns.is_unique
    with suppress(InputError):
        matrix = read_covariance(path, ASSETS, options).to_numpy()
        assert (matrix == matrix.T).all()
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-12 * matrix.max()
    for suffix in (".csv", ".yaml", ".toml"):
        (mandate := path.with_suffix(suffix)).write_bytes(path.read_bytes())
        with suppress(InputError):
            settings, _ = read_mandate(mandate, ["upper", "budget"], options)
            assert all(name in ("upper", "budget") and text for name, text, _ in settings)
    for factors in (None, path):
        with suppress(InputError):
            model = read_factor_model(path, ASSETS, options, factor_covariance=factors)
            assert np.isfinite(model.root()).all()
            assert (model.specific_variance >= 0).all()
