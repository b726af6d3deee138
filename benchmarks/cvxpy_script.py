"""What `fbdev solve FILE --json` does for a file of daily returns, as a CVXPY user would."""

import sys

import pandas as pd

if __name__ == "__main__":
    # CVXPY imports every solver that it finds, and this one would bring PyTorch with it.
    sys.modules["moreau"] = None
    import cvxpy as cp

    window = pd.read_csv(sys.argv[1], index_col=0).iloc[-500:]
    x = cp.Variable(window.shape[1])
    trade = cp.abs(x - 1 / x.size)
    risk = cp.quad_form(x, cp.psd_wrap(21 * window.cov().to_numpy()))
    gain = 2.1 * window.mean().to_numpy() @ x
    costs = cp.sum(5e-4 * trade + 5e-3 * trade**1.5)
    cp.Problem(cp.Minimize(2.5 * risk - gain + costs), [cp.sum(x) == 1, x >= 0]).solve("CLARABEL")
    print(pd.Series(x.value, window.columns).to_json())
