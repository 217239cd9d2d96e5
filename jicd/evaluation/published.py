"""Curves that were measured elsewhere."""

import math
import os
from collections.abc import Mapping

from jicd.errors import JicdError
from jicd.evaluation.comparison import CurveLike, curve_of
from jicd.evaluation.curve_files import CurveFile, read_curve_file
from jicd.evaluation.measurements import Measured, Result
from jicd.evaluation.metrics import METRICS, Metric


def read_published(name: str, source: CurveLike, metrics: Mapping[str, Metric]) -> Result:
    """With those of the metrics that it has. The qualities of a pair are in the first."""
    if isinstance(source, str | os.PathLike):
        columns = _columns(read_curve_file(source), metrics)
    else:
        curve, metric = curve_of(source, name), next(iter(metrics.values()))
        if min(curve.bpp, default=0) <= 0:
            raise JicdError(f"{name}: it needs rates, and all of them above 0.")
        columns = {"bpp": list(curve.bpp), metric.key: list(map(metric.stored, curve.quality))}
    return published(name, columns)


def published(name: str, columns: Mapping[str, list[float]]) -> Result:
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    by_rate = sorted(rows, key=lambda means: means["bpp"])
    points = [Measured(f"point {number}", means) for number, means in enumerate(by_rate, 1)]
    return Result(name, f"{name} (published)", points, published=True)


def _columns(file: CurveFile, metrics: Mapping[str, Metric]) -> dict[str, list[float]]:
    if file.unit not in ("", "bpp"):
        raise JicdError(f"{file.path}: its rates are in {file.unit}. Convert them to bpp.")
    columns: dict[str, list[float]] = {}
    for name, metric in [*METRICS.items(), *metrics.items()]:
        if metric.key not in columns and file.has(name):
            curve = file.curve(name)
            columns |= {"bpp": list(curve.bpp), metric.key: list(map(metric.stored, curve.quality))}
    if not any(math.isfinite(x) for m in metrics.values() for x in columns.get(m.key, ())):
        raise JicdError(f"{file.path}: it has no {' or '.join(metrics)}.")
    return columns
