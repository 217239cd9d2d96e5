"""BD-rate between two curves that users hand us, as files or as numbers."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jicd.core.files import PathLike
from jicd.errors import JicdError
from jicd.evaluation import columns
from jicd.evaluation.curve_files import read_curve_file
from jicd.evaluation.curves import Curve, compare

CurveLike = PathLike | tuple[Sequence[float], Sequence[float]]


def bd_rate(
    anchor: CurveLike,
    test: CurveLike,
    *,
    metric: str | None = None,
    lower_is_better: bool | None = None,
    method: str = "pchip",
    rate: str | None = None,
) -> float:
    """The Bjøntegaard delta rate of `test` against `anchor`.

    Args:
        anchor: The path of CompressAI's JSON or of CSV, or `(rates, qualities)`.
        test: The same, with rates in the same unit, which may be any.
        metric: The files' column of qualities. By default PSNR, or else their only one.
        lower_is_better: By default read from the curves' slope, for all but PSNR and SSIM.
        method: The interpolation: `pchip`, `akima` or `cubic`.
        rate: The files' column of rates, if its name does not show it.

    Returns:
        Per cent more bits at equal quality, so negative is a saving.

    Examples:
        >>> round(bd_rate(([0.2, 0.4, 0.8], [28, 31, 34]), ([0.1, 0.2, 0.4], [28, 31, 34])))
        -50
    """
    pair = read_pair(anchor, test, metric, lower_is_better, rate)
    return compare(pair.anchor, pair.test, method).bd_rate


@dataclass(frozen=True)
class Pair:
    anchor: Curve
    test: Curve
    metric: str


def read_pair(
    anchor: CurveLike,
    test: CurveLike,
    metric: str | None = None,
    lower_is_better: bool | None = None,
    rate: str | None = None,
) -> Pair:
    """Both curves, in one unit of rate and with one direction."""
    given = {"the anchor": anchor, "the test curve": test}
    files = {
        role: read_curve_file(each, rate)
        for role, each in given.items()
        if isinstance(each, str | os.PathLike)
    }
    if len({file.unit for file in files.values()} - {""}) > 1:
        units = (f"{file.path} is in {file.unit}" for file in files.values())
        raise JicdError(f"the rates differ in unit: {', and '.join(units)}. Convert one.")
    metric = metric or next((file.default_metric for file in files.values()), "")
    curves = [
        files[role].curve(metric) if role in files else curve_of(each, role)
        for role, each in given.items()
    ]
    if lower_is_better is None:
        lower_is_better = not columns.rises(metric) and _falling(*curves)
    first, second = (replace(curve, lower_is_better=lower_is_better) for curve in curves)
    return Pair(first, second, metric)


def curve_of(points: Any, name: str) -> Curve:
    """From `(rates, qualities)`. An infinite quality is a lossless point."""
    try:
        rates, qualities = (np.array([float(x) for x in values]) for values in points)
    except (TypeError, ValueError):
        raise JicdError(f"{name} must be a path, or (rates, qualities) as numbers.") from None
    if len(rates) != len(qualities):
        raise JicdError(f"{name} has {len(rates)} rates, but {len(qualities)} qualities.")
    for index in np.flatnonzero(~np.isfinite(rates) | np.isnan(qualities)):
        point = f"{rates[index]:g}, {qualities[index]:g}"
        raise JicdError(f"{name}: point {index + 1} is ({point}). Mend it, or leave it out.")
    return Curve(rates.tolist(), qualities.tolist(), name)


def _falling(anchor: Curve, test: Curve) -> bool:
    if anchor.trend * test.trend < 0:
        falls, rises = sorted((anchor, test), key=lambda curve: curve.trend)
        raise JicdError(
            f"{falls.name} falls with the rate, and {rises.name} rises. "
            "Say whether lower is better."
        )
    return anchor.trend + test.trend < 0
