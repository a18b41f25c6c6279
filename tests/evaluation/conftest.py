import numpy as np
import pandas as pd
import pytest

from bayesss.processes.var import VAR


@pytest.fixture(scope="session")
def pair():
    """Two coupled monthly channels of unequal scale, with correlated noise."""
    process = VAR(
        ar=np.array([[[0.7, 0], [4, 0.4]], [[-0.3, 0], [0, 0.1]]]),
        noise_cov=np.array([[1, 4], [4, 100.0]]),
        intercept=np.array([1.0, -20]),
    )
    values = process.simulate(200, seed=0)
    return pd.DataFrame(values, pd.date_range("2000-01-01", periods=200, freq="MS"), ["a", "b"])
