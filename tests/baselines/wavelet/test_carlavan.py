import functools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import skimage.data

import jicd
from jicd.baselines.wavelet.allocation import Allocation
from jicd.baselines.wavelet.carlavan import Carlavan, CarlavanSettings, Plan
from jicd.baselines.wavelet.planes import to_planes
from jicd.baselines.wavelet.quantiser import Quantised, code_of, step_of
from jicd.core.codec import Coded, Layout

SCRIPT = Path(__file__).parents[3] / "scripts/reproduce/wavelet_papers/predictions.py"
predictions = SimpleNamespace(**runpy.run_path(str(SCRIPT)))

CHAINS = ["ground", "board", "hybrid"]
ALLOCATIONS = ["joint", "disjoint", "all-rate"]
LAYOUT = Layout(256, 256, 1, 11, "uint16")
CLEAN = 1000 + skimage.data.camera()[::2, ::2, None].astype(float)
NOISY = np.rint(CLEAN + np.random.default_rng(0).normal(0, 10, CLEAN.shape)).astype(np.uint16)


@functools.cache
def plan_of(chain, allocation):
    return Plan(NOISY, LAYOUT, CarlavanSettings(10, chain, allocation))


@functools.cache
def result(chain, allocation, bpp):
    """The quantised subbands, and the measured distortion."""
    size = round(bpp * LAYOUT.pixels / 8)
    payload = plan_of(chain, allocation).payload(size)
    assert len(payload) == pytest.approx(size, rel=0.01)
    decoded = Carlavan().decode(Coded(payload), LAYOUT)
    return Quantised.from_bytes(payload, LAYOUT), np.mean((decoded - CLEAN) ** 2)


def every_sum(curves):
    return functools.reduce(np.add.outer, curves)


@pytest.mark.parametrize("allocation", ALLOCATIONS)
@pytest.mark.parametrize("chain", CHAINS)
def test_no_choice_of_steps_in_a_brute_force_search_is_better(chain, allocation):
    settings = CarlavanSettings(10, chain, allocation, levels=1)
    plan = Plan(NOISY[64:128, 96:160], Layout(64, 64, 1, 11, "uint16"), settings)
    bits, costs = zip(*(band.curves() for band in plan.bands), strict=True)
    all_bits, all_costs = (every_sum([c[:960:32] for c in curves]) for curves in (bits, costs))
    assert all_bits.shape == (30, 30, 30, 30)
    for bpp in (0.25, 1, 3):
        budget = bpp * 64 * 64 - all_bits.min()
        choices = (plan.allocation.repaired(budget) or plan.allocation).choices(budget)
        spent, cost = (sum(map(np.take, curves, choices)) for curves in (bits, costs))
        assert spent == pytest.approx(bpp * 64 * 64, rel=0.015)
        assert cost <= 1.002 * all_costs[all_bits <= spent].min()


def test_a_curve_that_starts_flat_does_not_hide_its_later_gain():
    bits = [np.arange(3.0), np.arange(3.0)]
    allocation = Allocation.of(bits, [np.array([20.0, 20, 0]), np.array([8.0, 3, 0])])
    assert allocation.choices(2).tolist() == [2, 0]
    assert allocation.repaired(2) is None


def test_a_budget_that_ends_on_the_flat_part_is_spent_elsewhere():
    bits = [np.arange(4.0), np.arange(4.0)]
    allocation = Allocation.of(bits, [np.array([20.0, 20, 20, 0]), np.array([9.0, 4, 1, 0])])
    assert allocation.choices(1).tolist() == [1, 0]
    assert allocation.repaired(1).choices(1).tolist() == [0, 1]


@pytest.mark.parametrize("chain", CHAINS)
def test_the_modelled_distortion_is_the_measured_one_where_the_noise_dithers(chain):
    plan, (quantised, measured) = plan_of(chain, "joint"), result(chain, "joint", 3)
    assert predictions.dithers(plan, quantised)
    assert predictions.modelled_distortion(plan, quantised) == pytest.approx(measured, rel=0.05)


def test_the_all_rate_model_also_holds_where_it_does_not():
    plan, (quantised, measured) = plan_of("ground", "all-rate"), result("ground", "all-rate", 0.25)
    assert not predictions.dithers(plan, quantised)
    assert predictions.modelled_distortion(plan, quantised) == pytest.approx(measured, rel=0.05)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("bpp", [0.25, 1, 3])
def test_all_rate_is_never_behind(chain, bpp):
    *others, ours = (result(chain, allocation, bpp)[1] for allocation in ALLOCATIONS)
    assert 10 * np.log10(ours / min(others)) < 0.05


def test_a_subband_without_signal_gets_no_bits():
    plan = Plan(NOISY, LAYOUT, CarlavanSettings(sigma=18))
    subbands = Quantised.from_bytes(plan.payload(4000), LAYOUT).subbands
    pyramid = plan.pyramid
    noisy = pyramid.forward(to_planes(NOISY, LAYOUT))
    expected = [np.mean(band.of(noisy) ** 2) > 18**2 * band.noise_gain for band in pyramid.bands]
    assert [subband.indices.any() for subband in subbands] == expected
    assert not all(expected)


def test_the_intervals_hold_the_noisy_coefficients_and_are_one_step_wide():
    quantised, _ = result("board", "joint", 1)
    bounds = Carlavan().intervals(Coded(quantised.to_bytes()), LAYOUT)
    truth = bounds.pyramid.forward(to_planes(NOISY, LAYOUT))
    assert ((bounds.lower <= truth) & (truth <= bounds.upper)).all()
    for band, subband in zip(bounds.pyramid.bands, quantised.subbands, strict=True):
        np.testing.assert_allclose(band.of(bounds.upper - bounds.lower), subband.step)


@pytest.mark.parametrize("step", [1e-6, 0.3, 1, 1.999, 2, 5e7])
def test_a_step_is_stored_rounded_up_by_under_one_per_cent(step):
    assert step <= step_of(code_of(step)) < 1.008 * step


def test_a_tenth_of_a_bit_is_in_reach_with_the_papers_three_levels():
    data = jicd.encode(NOISY, "carlavan", bpp=0.1, settings={"levels": 3, "allocation": "joint"})
    assert 8 * len(data) / NOISY.size == pytest.approx(0.1, rel=0.03)
