"""The experiments of Carlavan et al. (2013) and of the thesis."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cases import CLASSICS, Results, classics, layout_for, numbers, stored_noise
from predictions import dithers, modelled_distortion

import jicd
from jicd.api import Encoder, Request, layout_of
from jicd.baselines.wavelet.carlavan import Carlavan, CarlavanSettings, Plan
from jicd.baselines.wavelet.planes import to_pixels, to_planes, to_samples
from jicd.baselines.wavelet.quantiser import Quantised
from jicd.core import container
from jicd.core.codec import Coded, Layout, Target
from jicd.core.pixels import Pixels, as_planes
from jicd.evaluation.curves import Curve
from jicd.evaluation.report.plots import Plot
from jicd.evaluation.report.table import Number, Table

CHAINS = ("ground", "board", "hybrid")
ALLOCATIONS = ("joint", "disjoint", "all-rate")
RATES = (0.5, 1, 1.5, 2.04, 2.5, 3.5, 5)
HEADROOM = 1024
"""Added to a picture, in 16 bits, so that its noise is not clipped: the papers' is not."""


def pleiades(data: Path) -> Pixels:
    return jicd.read_image(data / "satellite" / "pleiades_road.tif")[256:768, 256:768]


def unclipped_noise(clean: Pixels, sigma: float) -> tuple[Pixels, Pixels]:
    """The clean and the noisy picture, both raised by `HEADROOM`."""
    raised = clean.astype(np.uint16) + HEADROOM
    noise = np.random.default_rng(0).normal(0, sigma, clean.shape)
    return raised, np.rint(raised + noise).astype(np.uint16)


@dataclass(frozen=True)
class Sweep:
    """Mean squared errors of one chain and allocation, at the real rates of its files."""

    bpp: np.ndarray
    measured: np.ndarray
    modelled: np.ndarray
    oracle: np.ndarray
    """With the denoising weights that are best against the clean picture."""
    dithers: np.ndarray

    @property
    def model_error(self) -> np.ndarray:
        return 100 * (self.modelled / self.measured - 1)


class Planned(Carlavan):
    """`carlavan` for one picture at many rates, which fits its models only once."""

    plan: Plan

    def encode(self, colour: Pixels, layout: Layout, target: Target) -> Coded:
        return Coded(self.plan.payload(target.budget(layout)))


def sweep(clean: Pixels, noisy: Pixels, rates: tuple[float, ...], **settings: Any) -> Sweep:
    encoder, codec, points = Encoder("carlavan"), Planned(), []
    plan = Plan(as_planes(noisy), layout_for(noisy), CarlavanSettings(**settings))
    encoder.codec, codec.plan = codec, plan
    for bpp in rates:
        data = encoder.encode(noisy, Request(bpp=bpp))
        file = container.unpack(data)
        layout = layout_of(file.header)
        quantised = Quantised.from_bytes(file.layer("denoised"), layout)
        measured = np.mean((jicd.decode(data) - clean.astype(float)) ** 2)
        as_in_the_papers = settings["allocation"] == "disjoint" and "levels" in settings
        oracle = oracle_error(quantised, as_planes(clean), layout) if as_in_the_papers else np.nan
        modelled = modelled_distortion(plan, quantised)
        points.append(
            (8 * len(data) / clean.size, measured, modelled, oracle, dithers(plan, quantised))
        )
    return Sweep(*map(np.array, zip(*points, strict=True)))


def oracle_error(quantised: Quantised, clean: Pixels, layout: Layout) -> float:
    """The papers search for each λ against the clean picture. Least squares finds the same."""
    pyramid, shape = quantised.pyramid, (len(quantised.subbands), layout.height, layout.width)
    alone, offset = np.zeros(shape), np.zeros(shape[1:])
    for band, subband, plane in zip(pyramid.bands, quantised.subbands, alone, strict=True):
        band.of(plane)[:], band.of(offset)[:] = subband.step * subband.indices, subband.mean
    parts, flat = pyramid.inverse(alone).reshape(len(alone), -1), pyramid.inverse(offset)
    goal = (to_planes(clean, layout)[0] - flat).ravel()
    gains = np.linalg.lstsq(parts @ parts.T, parts @ goal, rcond=None)[0].clip(0, 1)
    best = flat + (gains @ parts).reshape(1, *flat.shape)
    return float(np.mean((to_pixels(to_samples(best, layout), layout) - clean.astype(float)) ** 2))


def decibels(error: np.ndarray, peak: int = 255) -> np.ndarray:
    return 10 * np.log10(peak**2 / error)


def papers(data: Path) -> Results:
    """Figures 4 to 8 of the 2013 paper, and Figures 4.3 to 4.7 of the thesis."""
    pictures, rows = classics(data) | {"pleiades": pleiades(data)}, []
    cases = [("lena", 15), ("man", 15), ("barbara", 5), ("barbara", 15), ("barbara", 25)]
    for name, sigma in cases + [("pleiades", sigma) for sigma in (15, 25, 50, 75, 100)]:
        pair, peak = unclipped_noise(pictures[name], sigma), 255 if name in CLASSICS else 4095
        runs = [sweep(*pair, RATES, sigma=sigma, allocation=a, levels=3) for a in ALLOCATIONS]
        (joint, disjoint, ours), at = runs, RATES.index(2.04)
        lines = {
            "joint, measured": (joint, joint.measured),
            "joint, modelled": (joint, joint.modelled),
            "disjoint, measured": (disjoint, disjoint.measured),
            "disjoint, modelled": (disjoint, disjoint.modelled),
            "disjoint, oracle": (disjoint, disjoint.oracle),
            "all-rate, measured": (ours, ours.measured),
            "all-rate, modelled": (ours, ours.modelled),
        }
        curves = [Curve(run.bpp, decibels(e, peak), label) for label, (run, e) in lines.items()]
        yield f"wavelet-{name}-{sigma}", Plot(f"{name.title()}, σ = {sigma}", "PSNR (dB)", curves)

        goal, row = disjoint.oracle[at], [name, str(sigma)]
        errors = [goal, disjoint.measured[at], joint.modelled[at], joint.measured[at]]
        row += numbers([*errors, ours.measured[at]], "{:.1f}")
        for run, error in ((joint, joint.modelled), (joint, joint.measured), (ours, ours.measured)):
            rate = np.interp(-goal, -np.minimum.accumulate(error), run.bpp, right=np.nan)
            row.append(Number(rate, "{:.2f}"))
        wrong = np.flatnonzero(np.abs(disjoint.model_error) > 5).max(initial=-1)
        rows.append([*row, Number([*RATES, None][wrong + 1], "{:.1f}")])
    header = ["Picture", "σ", "oracle", "disjoint", "joint, modelled", "joint", "all-rate"]
    header += ["bpp: joint, modelled", "bpp: joint", "bpp: all-rate", "Model holds from"]
    yield Table("MSE at 2.04 bpp, and the rates that match the oracle's", header, rows)


def chains(data: Path) -> Results:
    """§4.3 of the thesis."""
    pair, rows, curves = unclipped_noise(pleiades(data), 10), [], []
    for chain in CHAINS:
        settings = {"sigma": 10, "chain": chain, "levels": 3}
        joint, disjoint, ours = (sweep(*pair, RATES, allocation=a, **settings) for a in ALLOCATIONS)
        errors = np.array([disjoint.oracle, disjoint.measured, joint.modelled, joint.measured])
        scores = decibels(np.vstack([errors, ours.measured]), 4095)
        rows.append([chain, *numbers(scores[:, RATES.index(2.5)])])
        curves.append(Curve(disjoint.bpp, scores[1], f"{chain}, disjoint"))
        curves.append(Curve(joint.bpp, scores[3], f"{chain}, joint"))
    header = ["Chain", "oracle", "disjoint", "joint, modelled", "joint", "all-rate"]
    yield Table("Pléiades, σ = 10, PSNR at 2.5 bpp", header, rows)
    yield "wavelet-chains", Plot("Pleiades, σ = 10, measured", "PSNR (dB)", curves)


def models(data: Path) -> Results:
    """How near the models come, with σ given, on the classics at σ = 5, 15 and 25."""
    rates, rows = (0.25, 1, 3, 4, 6), []
    cases = [(chain, "joint", kind) for kind in ("unclipped", "stored") for chain in CHAINS]
    for chain, allocation, kind in [*cases, ("ground", "all-rate", "unclipped")]:
        runs = []
        for clean, sigma in itertools.product(classics(data).values(), (5, 15, 25)):
            pair = clean, stored_noise(clean, f"awgn:{sigma}")
            pair = unclipped_noise(clean, sigma) if kind == "unclipped" else pair
            runs.append(sweep(*pair, rates, sigma=sigma, chain=chain, allocation=allocation))
        errors = np.concatenate([run.model_error for run in runs])
        holds = np.concatenate([run.dithers for run in runs])
        misses = np.concatenate([100 * (run.bpp / rates - 1) for run in runs])
        worst = [max(values, key=abs) for values in (errors[holds], errors[~holds], misses)]
        rows.append([chain, allocation, kind, f"{holds.sum()} of {len(holds)}"])
        rows[-1] += numbers(worst, "{:+.2f}%")
    header = [
        "Chain",
        "Allocation",
        "Noise",
        "Dithered",
        "Model, dithered",
        "Model, others",
        "Rate",
    ]
    yield Table("The worst errors of the model and of the rate", header, rows)


def allocations(data: Path) -> Results:
    """On the classics."""
    rates, rows = (0.25, 0.5, 1, 2, 3), []
    cases = [("ground", 5, 5), ("ground", 5, None), ("ground", 15, None)]
    for chain, sigma, given in cases + [(chain, 25, None) for chain in CHAINS]:
        leads = []
        for clean in classics(data).values():
            pair = clean, stored_noise(clean, f"awgn:{sigma}")
            runs = (
                sweep(*pair, rates, sigma=given, chain=chain, allocation=a) for a in ALLOCATIONS
            )
            *others, ours = (decibels(run.measured) for run in runs)
            leads.append(ours - np.max(others, axis=0))
        rows.append([chain, f"{sigma}, {'given' if given else 'estimated'}"])
        rows[-1] += numbers([*np.mean(leads, 0), np.min(leads)], "{:+.2f}")
    header = ["Chain", "σ", *(f"{bpp} bpp" for bpp in rates), "Worst"]
    yield Table("The lead of all-rate over the better of joint and disjoint, in dB", header, rows)
