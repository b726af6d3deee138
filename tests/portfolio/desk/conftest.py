import warnings

import numpy as np
import pandas as pd
import pytest

from fbdev.portfolio.files import InputWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings(action="error", category=InputWarning):
        yield


@pytest.fixture
def returns():
    rng = np.random.default_rng(4)
    values = 0.01 * (0.05 + rng.normal(size=(160, 1)) + rng.normal(size=(160, 4)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=160), list("ABCD"))
