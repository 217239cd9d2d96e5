import functools
import json

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

import jicd
from jicd.baselines.satellite import admm, measurements, sensing
from jicd.baselines.satellite.noiselets import Noiselets, noiselet
from jicd.baselines.satellite.variation import gradient, lengths
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.transform import Pyramid
from jicd.core.codec import Coded, Layout, Options, Target
from jicd.noise.instrument import Instrument, filtered, instrument_mtf, target_mtf
from jicd.registry import open_codec

BASES = ["noiselet", "wavelet"]
LAYOUT = Layout(48, 56, 1, 12, "uint16")


def total_variation(planes):
    return lengths(gradient(planes)).sum()


def codec(**settings):
    return open_codec("sensing", Options(settings))


def blur(down, across):
    return instrument_mtf(down, across) / target_mtf(down, across)


@pytest.mark.parametrize("bits", range(1, 7))
def test_the_fast_transform_is_the_kronecker_power(bits):
    power = functools.reduce(np.kron, [np.array([[1 - 1j, 1 + 1j], [1 + 1j, 1 - 1j]]) / 2] * bits)
    ours = np.array([noiselet(row) for row in np.eye(2**bits)])
    np.testing.assert_allclose(ours, power.real + power.imag, atol=1e-12)


def test_noiselets_are_perfectly_incoherent_with_haar_wavelets():
    haar = np.ones((1, 1))
    while len(haar) < 64:
        haar = np.vstack([np.kron(haar, [1, 1]), np.kron(np.eye(len(haar)), [1, -1])]) / np.sqrt(2)
    assert max(abs(noiselet(row)).max() for row in haar) <= np.sqrt(2 / 64) + 1e-12
    assert abs(haar @ linalg.hadamard(64) / 8).max() == pytest.approx(1)


@given(st.sampled_from([1, 3]), st.integers(1, 30), st.integers(1, 30))
def test_at_any_size_they_are_orthonormal_and_pass_the_adjoint_test(channels, height, width):
    basis = Noiselets(height, width, 7)
    x, y = np.random.default_rng(0).normal(size=(2, channels, height, width))
    y = y.reshape(channels, -1)
    assert np.vdot(basis.forward(x), y) == pytest.approx(np.vdot(x, basis.inverse(y)))
    np.testing.assert_allclose(basis.inverse(basis.forward(x)), x, atol=1e-12)


def test_the_projection_is_the_nearest_point_of_the_ellipsoid():
    rng = np.random.default_rng(0)
    point, variance = rng.normal(0, 9, (1, 2, 3)), rng.uniform(0.1, 20, (2, 3))
    inside = {"type": "ineq", "fun": lambda n: 6 - (n**2 / variance.ravel()).sum()}
    best = optimize.minimize(
        lambda n: ((n - point.ravel()) ** 2).sum(), np.zeros(6), constraints=inside, tol=1e-9
    )
    assert admm.into_ellipsoid(point, variance, 6).ravel() == pytest.approx(best.x, abs=1e-3)
    assert (admm.into_ellipsoid(point / 99, variance, 6) == point / 99).all()


def measured(basis, planes, bpp):
    """And the transform that was quantised."""
    size = int(bpp * planes.size / 8)
    if basis == "wavelet":
        data = measurements.decode_wavelets(measurements.encode_wavelets(planes, size), LAYOUT)
        return data, Pyramid(48, 56, 3).forward
    payload = measurements.encode_noiselets(planes, size, 5, None)
    data, transform = measurements.decode_noiselets(payload, LAYOUT, 5), Noiselets(48, 56, 5)
    return data, lambda x: transform.forward(x - data.mean)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("bpp", [1, 4])
def test_the_result_keeps_its_constraints_with_less_variation_than_the_truth(scene, basis, bpp):
    """The least noise that explains the file is found here by another method."""
    instrument, corner = Instrument(62), scene[40:88, 40:96, None]
    observed = instrument(corner, np.random.default_rng(0))
    data, transform = measured(basis, planes := to_planes(observed, LAYOUT), bpp)
    assert ((data.lower <= transform(planes)) & (transform(planes) <= data.upper)).all()

    variance = instrument.variance(observed[..., 0])
    variance = variance if basis == "wavelet" else variance.mean(keepdims=True)
    x = admm.reconstruct(data, blur(np.arange(48)[:, None] / 96, np.arange(56) / 112), variance)
    blurred = filtered(x[0], blur) - data.mean

    def energy(coefficients):
        noise = data.synthesis(coefficients.reshape(data.centres.shape)) - blurred
        return (noise**2 / variance).sum(), 2 * data.adjoint(noise / variance).ravel()

    bounds = optimize.Bounds(data.lower.ravel(), data.upper.ravel())
    least = optimize.minimize(energy, data.centres.ravel(), jac=True, bounds=bounds, tol=1e-6)
    assert least.fun / data.count == pytest.approx(1, abs=0.01)
    assert total_variation(x) < total_variation(to_planes(instrument.reference(corner), LAYOUT))


def test_a_picture_with_a_sparse_gradient_comes_back_from_a_quarter_of_the_measurements():
    pixels = np.full((64, 64), 300, np.uint16)
    pixels[10:30, 8:50], pixels[25:55, 30:41] = 1500, 2900
    data = jicd.encode(pixels, "sensing", bpp=3, settings={"op": "none", "step": 1})
    assert np.mean((jicd.decode(data) - pixels.astype(int)) ** 2) < 1


def test_the_baseline_beats_the_noiselets_and_what_the_instrument_saw(reference, observed, psnr):
    files = [jicd.encode(observed, "sensing", bpp=2.5, settings={"basis": b}) for b in BASES]
    noiselets, wavelets = (psnr(reference, jicd.decode(file), 4095) for file in files)
    assert [8 * len(file) / observed.size for file in files] == pytest.approx([2.49] * 2, abs=0.01)
    assert wavelets > psnr(reference, observed, 4095) + 2
    assert wavelets - 8 < noiselets < wavelets - 2


@pytest.mark.parametrize("basis", BASES)
def test_colour_tiles_come_back_in_place_and_within_the_budget(clean, psnr, monkeypatch, basis):
    monkeypatch.setattr(sensing, "_TILE", 32)
    pixels, layout = clean[:45, :70], Layout(45, 70, 3)
    coded = codec(basis=basis, op="none", seed=9).encode(pixels, layout, Target(size=6000))
    assert 5950 < len(coded.payload) <= 6000
    assert psnr(pixels, codec().decode(coded, layout)) > 36


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70, 3), (70, 1), (2, 3, 4), (17, 20, 2)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_shape_and_depth_comes_back(basis, shape, dtype):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)
    decoded = jicd.decode(jicd.encode(pixels, "sensing", quality=8, settings={"basis": basis}))
    assert (decoded.shape, decoded.dtype) == (shape, dtype)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("value", [0, 77, 255])
def test_a_flat_picture_is_exact(basis, value):
    pixels = np.full((20, 28, 3), value, np.uint8)
    data = jicd.encode(pixels, "sensing", quality=8, settings={"basis": basis})
    assert (jicd.decode(data) == value).all()


def test_a_fixed_step_ends_at_one_measurement_for_each_pixel(observed):
    with pytest.raises(jicd.JicdError, match=r"out of reach: .* to [3-5]\.\d+ bpp"):
        jicd.encode(observed, "sensing", bpp=6, settings={"step": 100})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("basis", BASES)
def test_any_payload_gives_a_picture_or_an_error(noisy, monkeypatch, basis):
    monkeypatch.setattr(admm, "MOST_ITERATIONS", 10)
    layout, rng, outcomes = Layout(9, 14, 3), np.random.default_rng(0), set()
    payload = codec(basis=basis).encode(noisy[:9, :14], layout, Target(size=250)).payload
    for trial in range(150):
        damaged = bytearray(payload[: rng.integers(250)] if trial % 6 == 0 else payload)
        for at in rng.integers(0, 40, rng.integers(4)):
            damaged[at : at + 1] = rng.bytes(1)
        if trial % 3 == 1:
            damaged[rng.integers(90) :] = [rng.bytes(999), b"\xff" * 999][trial % 2]
        try:
            outcomes.add(codec().decode(Coded(bytes(damaged)), layout).shape)
        except jicd.JicdError:
            outcomes.add("error")
    assert outcomes == {layout.shape, "error"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 0}, "step must be from 0.125"),
        ({"step": 2, "basis": "wavelet"}, "a step goes with basis=noiselet"),
        ({"op": 60}, "one of 61, .* 66, none"),
        ({"seed": 2**32}, "seed must be from 0"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(jicd.JicdError, match=message):
        codec(**settings)


GOLDEN = (
    "000003000000517662274100103bf8bfd17f1ed3b0d7926085ecf3a71d60439aa1f1f2a35de365afd2485d49"
    "6ddf5ad3bf8378abbdf84e805c4c1466ccd2c16671a32dbe29bb529bb1d0aac81a85c38a44c53e9ffa8ae664"
)


def test_a_stored_payload_keeps_its_meaning():
    """A step in a 12×13 picture, which only the right measurements in the right order give back."""
    decoded = codec().decode(Coded(bytes.fromhex(GOLDEN)), Layout(12, 13, 1))[..., 0]
    assert abs(decoded - np.where(np.arange(13) < 5, 40, 200)).max() <= 2


def test_both_run_in_eval(cli, scene, tmp_path):
    (tmp_path / "scenes").mkdir()
    tifffile.imwrite(tmp_path / "scenes" / "a.tif", scene[:48, :48])
    words = "--codec sensing --codec baseline=sensing --set baseline.basis=wavelet --bpp 2,4 -o out"
    done = cli("eval", "--data", "scenes", "--noise", "satellite:62", *words.split())
    assert done.status == 0, done.err
    ours, theirs = (
        json.loads((tmp_path / "out" / f"{name}.json").read_text())["results"]
        for name in ("sensing", "baseline")
    )
    assert ours["bpp"] == pytest.approx([2, 4], rel=0.03)
    assert 33 < ours["psnr-rgb"][0] < ours["psnr-rgb"][1] < theirs["psnr-rgb"][1]
