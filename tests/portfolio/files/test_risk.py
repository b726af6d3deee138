import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev.errors import InputError
from fbdev.portfolio.files import (
    InputWarning,
    exposure_loadings,
    limits,
    read_assets,
    read_covariance,
    read_factor_model,
)

pytestmark = pytest.mark.filterwarnings("error::fbdev.portfolio.files.InputWarning")

ALL = ["Nestlé", "NA", "7203", "MSFT", "Extra"]
ASSETS = ["MSFT", "7203", "Nestlé", "NA"]
FACTORS = ["Market", "Residual Volatility"]
rng = np.random.default_rng(0)
LOADINGS = pd.DataFrame(rng.normal(0.5, 0.5, (5, 2)), ALL, FACTORS)
OF_FACTORS = pd.DataFrame([[0.03, 0.004], [0.004, 0.01]], FACTORS, FACTORS)
SPECIFIC = pd.Series(rng.uniform(0.01, 0.09, 5), ALL)
COVARIANCE = LOADINGS @ OF_FACTORS @ LOADINGS.T + np.diag(SPECIFIC)
LOWER = COVARIANCE.where(np.tri(5, dtype=bool))

LAYOUTS = {
    "plain": COVARIANCE.to_csv(),
    "rows in another order": COVARIANCE[::-1].to_csv(index_label="asset"),
    "a title and a footer": f"Risk model\nAs of,2024-01-31\n\n{COVARIANCE.to_csv()}Source: us\n",
    "European": COVARIANCE.to_csv(sep=";", decimal=",").encode("cp1252"),
    "UTF-16 capitals": COVARIANCE.to_csv(sep="\t").upper().encode("utf-16"),
    "no corner cell": COVARIANCE.to_csv(index_label=False),
    "no row names": COVARIANCE.to_csv(index=False),
    "numbered rows": COVARIANCE.reset_index().to_csv(),
    "names last": COVARIANCE.assign(asset=ALL).to_csv(index=False),
    "pairs, value first": COVARIANCE.stack().reset_index().iloc[:, ::-1].to_csv(index=False),
    "upper triangle": LOWER.T.to_csv(),
    "ragged triangle": "\n".join(line.rstrip(",") for line in LOWER.to_csv().splitlines()),
    "pairs": LOWER.stack().dropna().rename_axis(["a", "b"]).rename("covariance").to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_covariance_is_matched_by_name_in_any_layout(saved, layout):
    matrix = read_covariance(saved(LAYOUTS[layout]), ASSETS)
    pd.testing.assert_frame_equal(matrix, COVARIANCE.loc[ASSETS, ASSETS], rtol=1e-13)


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_a_covariance_may_be_a_workbook_or_parquet(tmp_path, writer):
    getattr(COVARIANCE, writer)(tmp_path / "risk.xlsx")
    matrix = read_covariance(tmp_path / "risk.xlsx", ASSETS)
    np.testing.assert_allclose(matrix, COVARIANCE.loc[ASSETS, ASSETS], rtol=1e-13)


@pytest.mark.parametrize("digits", ["%.4f", "%.6f", "%.4g", "%.9f"])
def test_a_rounded_singular_covariance_is_repaired_and_solves(saved, digits):
    names = [f"S{i}" for i in range(12)]
    exact = pd.DataFrame(np.cov(np.random.default_rng(1).normal(0, 0.2, (12, 6))), names, names)
    path = saved(exact.to_csv(float_format=digits))
    rounding = np.linalg.norm(pd.read_csv(path, index_col=0) - exact)
    matrix = read_covariance(path, names)
    assert "rounding" in matrix.attrs["notes"][0]
    assert np.linalg.norm(matrix - exact) <= rounding
    assert fbdev.solve(fbdev.Portfolio(matrix, np.full(12, 0.05), np.full(12, 1 / 12))).converged


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",A,B|A,0.04,0.01|B,0.02,0.09", "not symmetric: 'A' with 'B' is 0.01, but 0.02"),
        (",A,B|A,0.04,0.07|B,0.07,0.09", "not positive semidefinite.*'A'.*more than rounding"),
        (",A,B|A,0.04,0|B,0,-0.09", "variance of 'B' is negative"),
        (",A,B|A,0.04,|B,,0.09", "no value for 'A' with 'B'"),
        (",A,C|A,0.04,0|C,0,0.09", "no column for 'B'"),
        (",A,B|A,0.04,0", "no row for 'B'"),
        (",A,B|A,0.04,0|B,0,0.09|a,0.04,0", "duplicate row 'a'"),
        (",A,B|A,0.04,0|B,x,0.09", "line 3, column 'A': 'x' is not a number"),
        (",A,B|A,0,04,0|B,0,0.09", "line 2 has 4 cells, not 3"),
        ("0.04,0|0,0.09", "needs a row of names"),
        ("date,A,B|2024-01-02,1,2|2024-01-03,1,2", "not a square matrix"),
        ("A,A,1|A,B,0|B,B,2|A,B,0.5", "lines 2 and 4 are for the same pair"),
    ],
)
def test_a_flaw_in_a_covariance_is_named(saved, text, cause):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        read_covariance(saved(text.replace("|", "\n")), ["A", "B"])


def test_correlations_and_percent_get_a_warning(saved):
    volatility = np.sqrt(np.diag(COVARIANCE))
    with pytest.warns(InputWarning, match="correlations"):
        read_covariance(saved((COVARIANCE / np.outer(volatility, volatility)).to_csv()), ASSETS)
    with pytest.warns(InputWarning, match="in percent"):
        read_covariance(saved((1e4 * COVARIANCE).to_csv()), ASSETS)


def implied(model):
    return model.root().T @ model.root() + np.diag(model.specific_variance)


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    "own", [SPECIFIC.rename("specific_variance"), (100 * SPECIFIC**0.5).rename("Specific Risk (%)")]
)
def test_a_factor_model_implies_its_covariance(saved, own, apart):
    table = LOADINGS.assign(Description="a company")
    model = read_factor_model(
        saved((table if apart else table.join(own)).to_csv(), "loadings.csv"),
        ASSETS,
        factor_covariance=saved(OF_FACTORS.iloc[::-1, ::-1].to_csv(), "factors.csv"),
        specific=saved(own[::-1].to_csv(), "specific.csv") if apart else None,
    )
    np.testing.assert_allclose(implied(model), COVARIANCE.loc[ASSETS, ASSETS], rtol=1e-12)
    assert "loadings.csv: left out 1 of its 5 assets" in model.loadings.attrs["notes"]
    assert fbdev.solve(fbdev.Portfolio(model, np.full(4, 0.05), np.full(4, 0.25))).converged


def test_principal_components_need_no_names_or_covariance(saved):
    components = pd.DataFrame(0.1 * LOADINGS.to_numpy(), ALL)
    own = saved(SPECIFIC.rename("variance").to_csv(), "own.csv")
    model = read_factor_model(saved(components.to_csv()), ALL, specific=own)
    np.testing.assert_allclose(implied(model), components @ components.T + np.diag(SPECIFIC))


def test_an_empty_loading_is_zero_and_doubtful_unless_it_marks_membership(saved):
    text = "asset,size,banks,specific_var\nA,0.1,1,0.04\nB,,1,0.02\nC,0.2,,0.01"
    factors = saved(",size,banks\nsize,0.01,0\nbanks,0,0.02", "factors.csv")
    with pytest.warns(InputWarning, match="no loading on 'size' for 'B'"):
        model = read_factor_model(saved(text), "ABC", factor_covariance=factors)
    assert model.loadings.to_numpy().tolist() == [[0.1, 1], [0, 1], [0.2, 0]]


def test_loadings_without_their_factors_covariance_get_a_warning(saved):
    with pytest.warns(InputWarning, match="covariance missing"):
        read_factor_model(saved("asset,market,specific_var\nA,1.1,0.04\nB,0.9,0.02"), ["A", "B"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,f,specific_var|A,0.1,0.04", "no row for 'B'"),
        ("asset,f|A,0.1|B,0.2", "needs one column 'specific_variance'"),
        ("asset,specific_var|A,0.1|B,0.2", "no column of loadings"),
        ("asset,f,specific_var|A,0.1,0.04|B,,0.04", "no loadings for 'B'"),
        ("asset,f,specific_vol|A,0.1,0.2|B,0.1,-0.2", "of 'B' is missing or negative"),
        ("asset,f,F,specific_var|A,0.1,0,0.04|B,0.1,0,0.04", "duplicate column"),
        ("asset,g,f,specific_var|A,0.1,0,0.04|B,0.1,0,0.04", "factors.csv: .*no column for 'g'"),
    ],
)
def test_a_flaw_in_a_factor_model_is_named(saved, text, cause):
    factors = saved(",f\nf,0.04", "factors.csv")
    with pytest.raises(InputError, match=cause):
        read_factor_model(saved(text.replace("|", "\n")), ["A", "B"], factor_covariance=factors)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
@pytest.mark.parametrize("reader", [read_covariance, read_factor_model])
def test_the_size_limits_apply(saved, monkeypatch, reader, limit):
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(InputError, match="too large"):
        reader(saved(COVARIANCE.to_csv()), ["NA", "MSFT"])


def test_groups_and_exposures_share_one_table(saved):
    text = (
        "asset,Sector,Country,GICS,Beta,Yield (%),Size\nB,Tech,NA,45,1.2,2,\nA,tech,US,10,0.8,4,1"
    )
    table = read_assets(saved(text), ["A", "B"], labels=["GICS"])
    assert table[["sector", "country", "gics"]].to_numpy().tolist() == [
        ["Tech", "US", "10"],
        ["Tech", "NA", "45"],
    ]
    assert exposure_loadings(table, "Beta").tolist() == [0.8, 1.2]
    assert exposure_loadings(table, "yield").tolist() == [0.04, 0.02]
    with pytest.raises(InputError, match="'size' has no number for 'B'"):
        exposure_loadings(table, "size")
    with pytest.raises(InputError, match="no column 'duration'"):
        exposure_loadings(table, "duration")
