import numpy as np
import pytest


@pytest.fixture(scope="session")
def cells():
    """Smooth blobs of up to 400 counts on a floor of 100, and the same with a camera's noise."""
    rng, (y, x) = np.random.default_rng(1), np.mgrid[:96, :96]
    truth = 100 + sum(
        height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * size**2))
        for row, column, size, height in rng.uniform([0, 0, 3, 60], [96, 96, 8, 200], (12, 4))
    )
    return truth, np.rint(rng.poisson(truth) + rng.normal(0, 5, truth.shape)).astype(np.uint16)
