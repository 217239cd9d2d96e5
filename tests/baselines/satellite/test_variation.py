import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jicd.baselines.satellite.variation import gradient, gradient_adjoint, shortened, synthesis_gain
from jicd.baselines.wavelet.transform import Pyramid


@given(st.sampled_from([1, 3]), st.integers(1, 20), st.integers(1, 20))
def test_the_gradient_passes_the_adjoint_test(channels, height, width):
    x, *field = np.random.default_rng(0).normal(size=(3, channels, height, width))
    assert np.vdot(gradient(x), field) == pytest.approx(
        np.vdot(x, gradient_adjoint(np.array(field)))
    )


def test_colour_planes_are_shortened_together():
    field = np.zeros((2, 3, 1, 2))
    field[0, 0], field[1, 2] = [[6, 0.3]], [[8, 0.4]]
    result = shortened(field, 5)
    assert [*result[0, 0, 0], *result[1, 2, 0]] == pytest.approx([3, 0.3, 4, 0.4])


@pytest.mark.parametrize("size", [(16, 16, 3), (13, 22, 3), (1, 40, 5), (2, 2, 3), (17, 9, 7)])
def test_the_gains_bound_the_norms_of_the_matrices(size):
    pyramid = Pyramid(*size)
    synthesis = pyramid.inverse(np.eye(size[0] * size[1]).reshape(-1, *size[:2]))
    for differentiated, images in enumerate((synthesis, gradient(synthesis).swapaxes(0, 1))):
        norm = np.linalg.norm(images.reshape(len(images), -1), 2)
        assert norm**2 <= synthesis_gain(pyramid, bool(differentiated)) < 1.2 * norm**2
