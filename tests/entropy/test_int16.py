import numpy as np
import pytest
import torch
import torch.nn.functional as F

from jicd.entropy.int16 import layers
from jicd.entropy.int16.layers import Block, Pointwise, Spatial, cells
from jicd.entropy.int16.weights import INPUT_PEAK, pointwise_weights, winograd_weights


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def parameters(rng, outputs, inputs, size=1):
    weight = rng.normal(0, (inputs * size**2) ** -0.5, (outputs, inputs, size, size))
    return weight.astype(np.float16), rng.normal(0, 0.5, outputs).astype(np.float16)


def convolved(x, parameters):
    weight, bias = (torch.from_numpy(each).double() for each in parameters)
    out = F.conv2d(torch.from_numpy(x).double().permute(2, 0, 1), weight, bias, padding="same")
    return out.permute(1, 2, 0).numpy()


def assert_near(found, expected):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() < 6e-4 * np.abs(expected).max()


@pytest.mark.parametrize("size", [(1, 1), (2, 7), (13, 19)])
@pytest.mark.parametrize(("inputs", "outputs"), [(3, 5), (48, 32), (40, 17)])
def test_layers_of_any_size_compute_what_pytorch_does(rng, size, inputs, outputs):
    x = rng.normal(size=(*size, inputs)).astype(np.float32)
    narrow, wide = parameters(rng, outputs, inputs), parameters(rng, outputs, inputs, 3)
    assert_near(Pointwise(narrow)(x), convolved(x, narrow))
    assert_near(Spatial(wide)(x), convolved(x, wide))

    value, gate, out = (parameters(rng, n, outputs) for n in (outputs, outputs, inputs))
    gate = 3 * gate[0], gate[1]
    hidden = np.maximum(convolved(x, wide), convolved(x, wide) / 8)
    product = convolved(hidden, value) * convolved(hidden, gate).clip(-2, 2)
    assert_near(Block(wide, value, gate, out)(x), x + convolved(product, out))


def test_blocks_of_an_odd_picture_are_read_with_its_edge_and_written_without(rng):
    x = rng.normal(size=(5, 3, 6)).astype(np.float32)
    down, up = parameters(rng, 9, 24), parameters(rng, 24, 9)
    blocks = np.pad(x, [(0, 1), (0, 1), (0, 0)], "edge").reshape(3, 2, 2, 2, 6).swapaxes(1, 2)
    inner = Pointwise(down, taps=4).gather(x, cells((5, 3), (3, 2))).reshape(3, 2, 9)
    assert_near(inner, convolved(blocks.reshape(3, 2, 24), down))
    spread = convolved(inner, up).reshape(3, 2, 2, 2, 6).swapaxes(1, 2).reshape(6, 4, 6)
    assert_near(Pointwise(up, pieces=4).up(inner, (5, 3), onto=x.copy()), x + spread[:5, :3])


def test_a_faint_part_keeps_its_precision_beside_a_strong_one(rng):
    x = rng.normal(size=(8, 12, 16)).astype(np.float32)
    x[:, :5] *= 1e-4
    x[:, 5:] *= 1e6
    weights = parameters(rng, 16, 16, 3)[0], np.zeros(16)
    found, expected = Spatial(weights)(x), convolved(x, weights)
    assert_near(found[:, :4], expected[:, :4])
    assert_near(found[:, 4:], expected[:, 4:])


@pytest.mark.parametrize("inputs", [1, 8, 9, 96, 385])
def test_no_sum_can_overflow(rng, inputs):
    kernel = rng.choice([-1, 1], (64, inputs, 3, 3)) * rng.uniform(0.99, 1, (64, inputs, 3, 3))
    for weights in (winograd_weights(kernel, None), pointwise_weights(kernel[..., 0, 0], None)):
        sizes = np.abs(weights.integers.astype(int))
        assert sizes.sum(axis=(2, 4)).max() * INPUT_PEAK < 2**31
        assert max(sizes.sum(axis=(2, 4)).max() / 2**18, sizes.max() / 2**15) > 0.99
    signs = np.sign(kernel[:1, :, 0, 0]).astype(np.float32)
    found = Pointwise((kernel[..., 0, 0], None))(signs)
    assert found[0, 0] == pytest.approx(np.abs(kernel[0, :, 0, 0]).sum(), rel=1e-3)


def test_a_vast_input_is_scaled_down_and_stays_finite():
    found = Pointwise((np.eye(2), None))(np.array([[2.0**100, -(2.0**99)]], np.float32))
    assert found[0].tolist() == pytest.approx([2**24, -(2**23)])


def test_threads_change_no_bit(rng, monkeypatch):
    x = rng.normal(size=(31, 45, 32)).astype(np.float32)
    block = Block(*(parameters(rng, 32, 32, size) for size in (3, 1, 1, 1)))
    pointwise = Pointwise(parameters(rng, 16, 32))
    alone = pointwise(block(x))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.setattr("torch.get_num_threads", lambda: 3)
    monkeypatch.setattr(layers, "_WORK_OF_A_THREAD", 1)
    assert np.array_equal(pointwise(block(x)), alone)
