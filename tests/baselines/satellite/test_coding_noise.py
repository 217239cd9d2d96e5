import json

import numpy as np
import pytest
import tifffile
from scipy import optimize, stats

import jicd
from jicd.baselines.satellite.coding_noise import Bins, least_variation
from jicd.baselines.satellite.variation import gradient, lengths
from jicd.baselines.wavelet.base import Intervals
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.transform import Pyramid
from jicd.core.codec import Degradation, Layout, Options, Target
from jicd.registry import open_codec, open_restorer

RESTORERS = ["tv-durand", "tv-weiss", "stamm"]
ROUNDING = 2.5
"""In sample values. Rounding the pixels moves a coefficient by about 0.3, and more at a border."""


def total_variation(planes):
    return lengths(gradient(planes)).sum()


class Chain:
    """A picture through a codec, and the coefficients of what a restorer makes of that."""

    def __init__(self, name, pixels, bpp, depth=12):
        self.layout, codec = Layout(*pixels.shape, depth, pixels.dtype.name), open_codec(name)
        coded = codec.encode(pixels, self.layout, Target(size=int(bpp * self.layout.pixels / 8)))
        self.pyramid, self.coefficients = codec.coefficients(coded, self.layout)
        self.intervals = codec.intervals(coded, self.layout)
        self.decoded = codec.decode(coded, self.layout)
        self.degradation = Degradation(self.layout, 0, source=(codec, coded))

    def restored(self, name, **settings):
        return open_restorer(name, Options(settings)).restore(self.decoded, self.degradation)

    def transform(self, pixels):
        return self.pyramid.forward(to_planes(pixels, self.layout))

    def variation(self, pixels):
        return total_variation(to_planes(pixels, self.layout))

    def excess(self, pixels):
        values = self.transform(pixels)
        return np.maximum(self.intervals.lower - values, values - self.intervals.upper).max()


@pytest.fixture(scope="module", params=["bpe", "spiht", "carlavan", "colour"])
def chain(request, reference, clean):
    if request.param == "colour":
        return Chain("bpe", 900 + 8 * clean[:45, :67].astype(np.uint16), 1)
    return Chain(request.param, 900 + reference[:64, :72, None], 1)


def test_weiss_keeps_every_coefficient_in_its_interval_and_lowers_the_variation(chain):
    restored = chain.restored("tv-weiss")
    assert chain.excess(restored) < ROUNDING
    assert chain.variation(restored) < 0.92 * chain.variation(chain.decoded)


def test_durand_changes_only_the_zeros_and_lowers_the_variation(chain):
    restored = chain.restored("tv-durand")
    change = abs(chain.transform(restored) - chain.coefficients)
    assert change[chain.coefficients != 0].max() < ROUNDING
    assert change[chain.coefficients == 0].max() > 5 * ROUNDING
    assert chain.variation(restored) < 0.97 * chain.variation(chain.decoded)


def test_before_rounding_the_constraints_are_exact_after_any_number_of_iterations(chain):
    weiss, durand = (
        open_restorer(name, Options({"iterations": 3})).choose(chain.coefficients, chain.intervals)
        for name in ("tv-weiss", "tv-durand")
    )
    assert ((chain.intervals.lower <= weiss) & (weiss <= chain.intervals.upper)).all()
    assert (durand == chain.coefficients)[chain.coefficients != 0].all()


def test_on_one_row_the_least_variation_is_that_of_a_linear_programme():
    pyramid, signal = Pyramid(1, 32, 3), np.random.default_rng(0).normal(0, 6, 32).cumsum()
    start = 8 * np.rint(pyramid.forward(signal[None, None]) / 8)
    slopes = np.diff(pyramid.inverse(np.eye(32)[:, None])[:, 0]).T
    best = optimize.linprog(
        np.r_[np.zeros(32), np.ones(31)],
        np.block([[slopes, -np.eye(31)], [-slopes, -np.eye(31)]]),
        np.zeros(62),
        bounds=[(value - 4, value + 4) for value in start.ravel()] + [(0, None)] * 31,
    )
    ours = least_variation(start, Intervals(pyramid, start - 4, start + 4), 8, 200)
    assert total_variation(pyramid.inverse(ours)) == pytest.approx(best.fun, rel=0.005)


def test_stamm_stays_in_the_intervals_fills_the_zeros_and_follows_its_seed(chain):
    restored = chain.restored("stamm")
    assert chain.excess(restored) < ROUNDING
    assert chain.transform(restored)[chain.coefficients == 0].std() > 1.5
    assert (restored == chain.restored("stamm")).all()
    assert (restored != chain.restored("stamm", seed=1)).mean() > 0.5


@pytest.mark.parametrize("edges", [np.arange(-995, 999, 10), np.r_[-999:-19:20, 21:999:20]])
def test_stamm_gives_a_laplace_band_its_distribution_back(edges):
    """Eq. 5.22, for a uniform quantiser and for one with a dead zone."""
    rng = np.random.default_rng(0)
    index = np.searchsorted(edges, rng.laplace(0, 12, 40_000))
    bins = Bins(edges[index - 1].astype(float), edges[index].astype(float))
    assert bins.laplace_scale() == pytest.approx(12, rel=0.02)
    assert stats.kstest(bins.draw(12, rng), "laplace", (0, 12)).pvalue > 0.01
    assert stats.kstest(rng.uniform(bins.lower, bins.upper), "laplace", (0, 12)).pvalue < 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RESTORERS)
@pytest.mark.parametrize("codec", ["bpe", "spiht", "yu-sar", "carlavan", "dithered"])
def test_any_size_and_rate_comes_back(noisy, name, codec):
    for pixels, bpp in ((noisy[:1, :1], 900), (noisy[:1, :19, :1], 20), (noisy[:9, :12], 0)):
        chain = Chain(codec, pixels, bpp, 8)
        restored = chain.restored(name, **({} if name == "stamm" else {"iterations": 5}))
        assert (restored.shape, restored.dtype) == (pixels.shape, np.uint8)


@pytest.mark.parametrize("name", RESTORERS)
def test_a_flat_picture_stays_flat(name):
    assert (Chain("bpe", np.full((24, 24, 1), 77, np.uint8), 1, 8).restored(name) == 77).all()


@pytest.fixture
def evaluate(cli, scene, tmp_path):
    (tmp_path / "scenes").mkdir()
    tifffile.imwrite(tmp_path / "scenes" / "a.tif", scene[:48, :48])

    def run(*chains):
        codecs = [word for chain in chains for word in ("--codec", chain)]
        return cli("eval", "--data", "scenes", "--noise", "none", *codecs, "--bpp", 2, "-o", "out")

    return run


def test_they_follow_a_wavelet_codec_in_eval(evaluate, tmp_path):
    chains = ["bpe", *(f"bpe+{name}" for name in RESTORERS)]
    done = evaluate(*chains)
    assert done.status == 0, done.err
    files = [json.loads((tmp_path / "out" / f"{chain}.json").read_text()) for chain in chains]
    scores = [file["results"]["psnr-rgb"][0] for file in files]
    assert len(set(scores)) == 4
    assert min(scores) > scores[0] - 8


@pytest.mark.parametrize(
    "chain", ["stamm", "tv-weiss+bpe", "jpeg2000+tv-durand", "bpe+stamm+tv-weiss", "cnes+stamm"]
)
def test_anywhere_else_is_an_error(evaluate, chain):
    done = evaluate("bpe", chain)
    assert done.status != 0
    assert "needs quantisation intervals" in done.err
    assert done.err.count("\n") == 1


@pytest.mark.parametrize(("name", "key"), [("tv-weiss", "iterations"), ("stamm", "seed")])
def test_a_wrong_setting_is_named(name, key):
    with pytest.raises(jicd.JicdError, match=f"{name}: {key} must be"):
        open_restorer(name, Options({key: -1}))
