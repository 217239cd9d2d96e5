import numpy as np
import pytest
import skimage.data

from jicd.noise.instrument import Instrument


def frozen(pixels):
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def scene():
    """A grey 128×160 photograph in 12-bit counts, with the range of a scene from orbit."""
    return frozen(150 + 5 * skimage.data.camera()[90:218, 170:330].astype(np.uint16))


@pytest.fixture(scope="session")
def reference(scene):
    """`scene` under the target point spread function."""
    return frozen(Instrument(62).reference(scene))


@pytest.fixture(scope="session")
def observed(scene):
    """`scene` as the instrument records it at operating point 62."""
    return frozen(Instrument(62)(scene, np.random.default_rng(0)))
