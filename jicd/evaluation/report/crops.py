"""The same part of a picture from every curve, at one rate."""

import base64
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from jicd.core.pixels import Pixels
from jicd.evaluation.measurements import Measurements, Result
from jicd.evaluation.plan.steps import Point
from jicd.evaluation.report.page import Crop, Strip
from jicd.evaluation.run.runner import Job, Record, Runner, Window

SIDE = 80
_TOLERANCE = 0.02
_ATTEMPTS = 4

Rates = Mapping[Point, float]
"""The bpp of one picture at the points of one curve."""


def strips(runner: Runner, results: Measurements, count: int) -> list[Strip]:
    """For `count` pictures, spread evenly through the set."""
    names = results.pictures
    count = min(count, len(names))
    return [_strip(runner, results, names[i * len(names) // count]) for i in range(count)]


def _strip(runner: Runner, results: Measurements, name: str) -> Strip:
    sample = runner.load(name)
    window = _busiest(sample.clean)
    crops = [
        Crop(window.png(sample.clean, sample), "clean"),
        Crop(window.png(sample.noisy, sample), "noisy"),
    ]
    rates = {r.name: _rates(r, name) for r in results.measured if r.has_rate}
    target = _shared_rate(rates, results.anchor) if rates else None
    for series in runner.plan.series:
        job = Job(series.name, series.points[0], name, window)
        if target is not None and series.has_rate:
            record = _matched(runner, job, rates[series.name], target)
        else:
            record = runner.records([job])[job]
        measures = record["measures"]
        rate = f"{measures['bpp']:.3f} bpp" if series.has_rate else "uncompressed"
        caption = f"{rate}, {measures['psnr-rgb']:.2f} dB"
        crops.append(Crop(base64.b64decode(record["crop"]), series.title, caption))
    return Strip(name if target is None else f"{name}, near {target:.3f} bpp", crops)


def _busiest(clean: Pixels) -> Window:
    """The window with the strongest edges."""
    edges = ndimage.gaussian_gradient_magnitude(clean.mean(axis=2, dtype=np.float32), 1.5)
    tops, lefts = (range(0, max(side - SIDE, 0) + 1, SIDE // 4) for side in edges.shape)
    corners = ((top, left) for top in tops for left in lefts)
    top, left = max(corners, key=lambda c: edges[c[0] : c[0] + SIDE, c[1] : c[1] + SIDE].sum())
    return Window(top, left, SIDE)


def _rates(result: Result, picture: str) -> Rates:
    return {each.point: each.pictures[picture]["bpp"] for each in result.points if each.point}


def _knob(rates: Rates) -> str | None:
    """The one knob that sweeps these points, if it can be set between them."""
    swept = [k for k in next(iter(rates)).knobs if len({p.knobs[k] for p in rates}) > 1]
    stepped = any(p.codec and (p.codec.qualities or p.codec.parcel) for p in rates)
    return swept[0] if len(swept) == 1 and swept != ["max_error"] and not stepped else None


def _shared_rate(curves: Mapping[str, Rates], anchor: str | None) -> float:
    """The rate of a measured point, low in the range that the curves share.

    If a curve cannot be set between its points, the rate is one of its own: the others can follow.
    """
    swept = [rates for rates in curves.values() if len(rates) > 1] or list(curves.values())
    low = max(min(rates.values()) for rates in swept)
    high = min(max(rates.values()) for rates in swept)
    usual = curves[anchor] if anchor and curves.get(anchor) in swept else swept[0]
    leader = next((rates for rates in swept if _knob(rates) is None), usual)
    return leader[_nearest(leader, low ** (2 / 3) * high ** (1 / 3))]


def _nearest(rates: Rates, target: float) -> Point:
    return min(rates, key=lambda point: abs(math.log(rates[point] / target)))


def _matched(runner: Runner, job: Job, measured: Rates, target: float) -> Record:
    """Code the picture at settings between the measured ones, until its rate is near `target`."""
    rates, knob = dict(measured), _knob(measured)

    def attempt(point: Point) -> Record:
        (record,) = runner.records([replace(job, point=point)]).values()
        return record

    for _ in range(_ATTEMPTS):
        best = _nearest(rates, target)
        if knob is None or abs(rates[best] / target - 1) <= _TOLERANCE:
            break
        known = np.array(sorted((math.log(rate), p.knobs[knob]) for p, rate in rates.items()))
        value = round(float(np.interp(math.log(target), *known.T)), 3)
        point = replace(best, **{knob: value})  # type: ignore[arg-type]
        if point in rates or "refused" in (record := attempt(point)):
            break
        rates[point] = record["measures"]["bpp"]
    return attempt(_nearest(rates, target))
