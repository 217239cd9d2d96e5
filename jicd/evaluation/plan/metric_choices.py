"""The metrics that the user chose: the usual ones, LPIPS, and their own."""

from collections.abc import Mapping
from typing import Any

from jicd.core import plugins
from jicd.errors import JicdError, unknown
from jicd.evaluation.metrics import METRICS, Metric
from jicd.evaluation.outside import scorers
from jicd.evaluation.outside.parcel import Parcel
from jicd.evaluation.outside.scorers import Scorer

_COLUMNS = {"codec", "point", "picture", "setting", "bytes", "bpp", "base-bpp"}
_COLUMNS |= {"encoding_time", "decoding_time", "max-error"}


def parse_metrics(given: Any) -> tuple[dict[str, Metric], tuple[Scorer, ...]]:
    """A list of `[LABEL=]NAME` and of functions, or a mapping of labels to such."""
    metrics: dict[str, Metric] = {}
    extra = []
    for label, thing in labelled(given):
        if not (isinstance(label, str) and label.strip()) or label in _COLUMNS:
            raise JicdError(f"{label!r} cannot be a metric's label. Give it another.")
        if label in metrics:
            raise JicdError(f"the label '{label}' is given to two metrics. Give each its own.")
        if isinstance(thing, str) and thing.lower() in METRICS:
            metrics[label] = METRICS[thing.lower()]
            if thing.lower() == "lpips":
                scorers.lpips_network()
                extra.append(Scorer("lpips", Parcel(scorers.lpips, label)))
        else:
            function = _function(thing, label)
            direction = scorers.stated_direction(function)
            metrics[label] = Metric(label, label, direction, "{:.4g}")
            extra.append(Scorer(label, Parcel(function, label)))
    if not metrics:
        raise JicdError("name at least one metric.")
    own = {scorer.key for scorer in extra if scorer.parcel.open() is not scorers.lpips}
    for label, metric in metrics.items():
        if metric.key in own and metric.key != label:
            raise JicdError(f"'{metric.key}' cannot be a metric's label here. Give it another.")
    return metrics, tuple(extra)


def labelled(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    pairs = []
    for each in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(each, str):
            pairs.append((plugins.name_of(each), each))
            continue
        for text in each.split(","):
            label, _, name = (part.strip() for part in text.rpartition("="))
            name = name.lower() if name.lower() in METRICS else name
            if (label or name, name) not in pairs:
                pairs.append((label or name, name))
    return pairs


def _function(thing: Any, label: str) -> Any:
    if isinstance(thing, str):
        name, thing = thing, plugins.find(thing, "metrics")
        if thing is None:
            raise unknown("metric", name, [*METRICS, *plugins.registered("metrics")])
    if isinstance(thing, type):
        with plugins.blamed(f"the metric {label}"):
            thing = thing()
    if not callable(thing):
        raise JicdError(
            f"the metric {label} must be a name or a function (decoded, reference), "
            f"not {type(thing).__name__}."
        )
    return thing
