import pytest

from jicd.baselines.coset import capture


@pytest.fixture(scope="session")
def frames(clean):
    """Eight grey frames of 64×80."""
    burst = capture(clean[..., 1], seed=0)
    burst.flags.writeable = False
    return burst
