"""The linear operators of the restorers."""

import numpy as np
import pytest
import pywt
from scipy import fft

from jicd.baselines.satellite import frames, packets
from jicd.baselines.satellite.restoration import deconvolution
from jicd.noise.instrument import filtered, instrument_mtf, target_mtf

FRAMES = {
    "shearlets": frames.shearlets,
    "db2": lambda shape: frames.wavelets(shape, "db2"),
    "sym4": lambda shape: frames.wavelets(shape, "sym4"),
}
SHAPES = [(1, 1), (2, 2), (48, 48), (33, 40), (40, 33), (31, 57)]


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("name", FRAMES)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_frame_is_tight_and_its_synthesis_is_the_adjoint(name, shape):
    frame, x = FRAMES[name](shape), normal(shape)
    bands = np.array(list(frame.analyse(x)))
    assert np.sum(bands**2) == pytest.approx(np.sum(x**2), rel=1e-6)
    assert frame.synthesise(bands) == pytest.approx(x, abs=1e-5)
    y = normal(bands.shape, 1)
    assert np.vdot(bands, y) == pytest.approx(np.vdot(x, frame.synthesise(y)), rel=1e-10)


@pytest.mark.parametrize(("down", "across"), [(0, 24), (24, 0), (24, 24), (-24, 24), (12, 24)])
def test_a_fine_wave_along_a_shear_falls_in_one_shearlet_band(down, across):
    rows, columns = np.indices((64, 64))
    wave = np.cos(2 * np.pi * (down * rows + across * columns) / 64)
    energies = [np.sum(band**2) for band in frames.shearlets((64, 64)).analyse(wave)]
    assert max(energies) == pytest.approx(np.sum(wave**2), rel=1e-5)


def test_the_wavelet_frame_is_the_stationary_transform_and_is_centred():
    impulse = np.zeros((64, 64))
    impulse[32, 32] = 1
    ours = list(frames.wavelets((64, 64), "sym4").analyse(impulse))
    low, *levels = pywt.swt2(impulse, "sym4", 3, trim_approx=True, norm=True)
    theirs = [band for h, v, d in reversed(levels) for band in (v, h, d)] + [low]
    for a, b in zip(ours, theirs, strict=True):
        assert np.sort(a, None) == pytest.approx(np.sort(b, None), abs=1e-6)
        centre = np.sum(np.indices(a.shape) * a**2, axis=(1, 2)) / np.sum(a**2)
        assert centre == pytest.approx([32, 32], abs=0.51)


@pytest.mark.parametrize("shape", [(8, 8), (24, 80)])
def test_packets_are_orthonormal_and_their_synthesis_is_the_adjoint(shape):
    bands = packets.analyse(x := normal(shape))
    assert packets.synthesise(bands) == pytest.approx(x)
    y = normal(bands.shape, 1)
    assert np.vdot(bands, y) == pytest.approx(np.vdot(x, packets.synthesise(y)), rel=1e-9)


def test_the_first_packet_holds_the_mean():
    bands = packets.analyse(np.ones((16, 16)))
    assert bands[0, 0] == pytest.approx(np.full((2, 2), 8))


@pytest.mark.parametrize("name", [*FRAMES, "packets"])
def test_the_noise_of_each_band_is_that_of_a_simulation(name):
    shape, spread = (64, 96), []
    down, across = frames.frequencies(shape)
    colouring = deconvolution(down, across) * (1 + 2 * across)
    for seed in range(40):
        noise = fft.irfft2(fft.rfft2(normal(shape, seed)) * colouring, shape)
        bands = packets.analyse(noise) if name == "packets" else FRAMES[name](shape).analyse(noise)
        spread.append(np.mean(np.array(list(bands)) ** 2, axis=(-2, -1)))
    if name == "packets":
        expected = packets.deviations(colouring, shape)
    else:
        expected = np.array(FRAMES[name](shape).deviations(colouring))
    assert np.sqrt(np.mean(spread, axis=0)) == pytest.approx(expected, rel=0.06)


def test_deconvolution_is_its_own_adjoint_and_leads_to_the_target():
    x, y = normal((2, 21, 30))
    assert np.vdot(filtered(x, deconvolution), y) == pytest.approx(
        np.vdot(x, filtered(y, deconvolution)), rel=1e-10
    )
    blurred, target = filtered(x, instrument_mtf), filtered(x, target_mtf)
    assert filtered(blurred, lambda *f: deconvolution(*f, weight=0)) == pytest.approx(target)
    assert np.linalg.norm(filtered(blurred, deconvolution) - target) < 0.02 * np.linalg.norm(target)
