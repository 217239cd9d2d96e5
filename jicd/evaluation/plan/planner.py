"""From what the user chose to the points of each curve. Every mistake is found here, early."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jicd.baselines import standard
from jicd.core.codec import Codec, Options
from jicd.core.container import PICTURE_LAYERS
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.measurements import Result
from jicd.evaluation.metrics import METRICS, USUAL, Metric
from jicd.evaluation.outside import weights
from jicd.evaluation.outside.parcel import Parcel
from jicd.evaluation.outside.plugin import Plugin
from jicd.evaluation.outside.scorers import Scorer
from jicd.evaluation.plan.chains import Link, keys_of, parse_chains
from jicd.evaluation.plan.choices import Choices, Scoped
from jicd.evaluation.plan.metric_choices import parse_metrics
from jicd.evaluation.plan.steps import Point, Series, Step
from jicd.evaluation.published import read_published

QUALITIES = (1, 2, 3, 4, 5, 6, 7, 8)
NOISE_BPPS = (0.25, 0.5, 1, 2, 3, 4, 6)


@dataclass(frozen=True)
class Plan:
    series: tuple[Series, ...]
    anchor: str | None
    keep: str
    metrics: Mapping[str, Metric] = field(default_factory=lambda: {m: METRICS[m] for m in USUAL})
    scorers: tuple[Scorer, ...] = ()
    published: tuple[Result, ...] = ()
    notes: tuple[str, ...] = ()


def make_plan(choices: Choices, spare_scopes: Collection[str] = ()) -> Plan:
    """Values may also be aimed at `spare_scopes`, which this run need not have."""
    if choices.keep not in PICTURE_LAYERS:
        raise unknown("layer to keep", str(choices.keep), PICTURE_LAYERS)
    chains = parse_chains(choices.codec, choices.anchor)
    metrics, scorers = parse_metrics(choices.metric)
    published = tuple(read_published(*each, metrics) for each in chains.published.items())
    planner = _Planner(choices, Scoped(choices, chains, spare_scopes))
    series = tuple(planner.series(label, links) for label, links in chains.links.items())
    notes = planner.notes + planner.scoped.check_all_taken()
    notes += [
        f"{each.name} was not measured here. It compares only if its pictures and noise were these."
        for each in published
    ]
    if any(each.name == chains.anchor and not each.has_rate for each in series):
        raise JicdError(
            f"the anchor '{chains.anchor}' has no codec, and so no rate to compare with."
        )
    return Plan(series, chains.anchor, choices.keep, metrics, scorers, published, tuple(notes))


def for_instrument(plan: Plan, op: int) -> Plan:
    """A codec sees only pixels, so one that restores is told the operating point by its setting."""

    def informed(point: Point) -> Point:
        if (step := point.codec) is None or not presumes_instrument(step):
            return point
        step = replace(step, settings=(*step.settings, ("op", str(op))))
        return replace(point, codec=step.identified()[0])

    series = (replace(each, points=tuple(map(informed, each.points))) for each in plan.series)
    return replace(plan, series=tuple(series))


def presumes_instrument(codec: Step) -> bool:
    """Whether it restores for an operating point that the user has not chosen."""
    if codec.parcel or "op" not in keys_of(codec.name):
        return False
    chosen = dict(codec.settings)
    return "op" not in chosen and chosen.get("restorer", "").lower() != "none"


@dataclass
class _Planner:
    choices: Choices
    scoped: Scoped
    notes: list[str] = field(default_factory=list)

    def series(self, label: str, links: list[Link]) -> Series:
        def restorers(part: list[Link]) -> tuple[Step, ...]:
            return tuple(self._restorer(label, link, place == len(links)) for link in part)

        place = next((index for index, link in enumerate(links) if link.is_codec), len(links))
        before, after = restorers(links[:place]), restorers(links[place + 1 :])
        chain = Point(before, None, after, self.choices.keep)
        if place == len(links):
            return Series(label, (chain,))

        steps, name = self._steps(label, links[place]), links[place].name
        points: list[Point] = []
        for step in steps:
            identified, codec = step.identified()
            with about(label):
                if not isinstance(codec, Codec):
                    raise JicdError(f"its class is a codec, but this {name} is not.")
                if len(steps) > 1 and not codec.fixed_rate:
                    raise JicdError(
                        f"each model of {name} is a curve of its own. Label them, as in "
                        f"--codec old={name} --checkpoint old=PATH."
                    )
                if codec.fixed_rate and not (step.rung or step.checkpoint or codec.lossless):
                    identified = replace(identified, rung="fixed rate")
                points += _sweep(replace(chain, codec=identified), codec, label, self.scoped)
        return Series(label, tuple(dict.fromkeys(points)))

    def _restorer(self, label: str, link: Link, by_label: bool) -> Step:
        """A checkpoint that is aimed at a label is for its codec, if it has one."""
        step, *more = self._steps(label, link, by_label)
        if more:
            raise JicdError(f"{link.name} is a restorer, and takes one checkpoint.")
        return step.identified()[0]

    def _steps(self, label: str, link: Link, by_label: bool = True) -> list[Step]:
        """One, or one for each model of a ladder."""
        settings = self.scoped.settings(label, link)
        if self.choices.keep == "exact" and "lossless" in link.keys:
            settings["lossless"] = "true"
        paths = self.scoped.checkpoints(label, link.name, by_label) if link.takes_checkpoint else []
        step = Step(link.name, device=self.choices.device, toned=self.choices.tone_curve)
        if link.plugin:
            things = self._objects(label, link.plugin, settings, paths)
            return [replace(step, parcel=Parcel(x, link.name), rung=rung) for rung, x in things]
        step = replace(step, settings=tuple(settings.items()))
        if len(link.weights) == 1:
            return [replace(step, weights=link.weights[0])]
        if link.weights:
            rungs = enumerate(link.weights, 1)
            return [replace(step, weights=each, rung=f"model {number}") for number, each in rungs]
        return [replace(step, checkpoint=path) for path in paths] or [step]

    def _objects(
        self, label: str, plugin: Plugin, settings: dict[str, str], paths: list[str]
    ) -> list[tuple[str, object]]:
        """Each with the name of its rung."""
        if paths:
            return [(Path(path).name, plugin.make(Options(settings, path))) for path in paths]
        if isinstance(plugin.thing, list):
            return [(f"model {number}", model) for number, model in enumerate(plugin.thing, 1)]
        if (name := plugin.name) in weights.ZOO:
            chosen = self.scoped.numbers(["quality"], label, name)
            qualities = dict.fromkeys(chosen.get("quality", weights.zoo_qualities(name)))
            with about(name):
                return [
                    (f"quality {q:g}", weights.zoo_model(name, q, **settings)) for q in qualities
                ]
        if plugin.is_untrained(settings):
            self.notes.append(f"{label} has random weights. Give it a --checkpoint.")
        return [("", plugin.make(Options(settings)))]


def _sweep(chain: Point, codec: Codec, label: str, scoped: Scoped) -> Iterator[Point]:
    """Every combination of the values, chosen or usual, of the knobs that `codec` has."""
    assert chain.codec is not None
    name, layered, outside = chain.codec.name, chain.codec.makes_jicd_file, chain.codec.parcel
    sweep = chain.codec.qualities or QUALITIES
    if chain.keep == "exact" and not (layered or codec.lossless):
        raise JicdError("it has no lossless mode here, which --keep exact needs.")
    if chain.keep == "noisy" and layered and not codec.has_noise_layer:
        chain = replace(chain, keep="denoised")  # Its one layer is its likeness of the input.
    second_layer = chain.keep if layered else "denoised"

    def knob(options: Sequence[str], usual: Sequence[float]) -> dict[str, Sequence[float]]:
        has_own_scale = bool(outside and codec.qualities)
        chosen = scoped.numbers(options, label, name, aimed_only=has_own_scale)
        if len(chosen) > 1:
            raise JicdError("give it a quality or a bpp, not both.")
        return chosen or {options[0]: usual}

    knobs: dict[str, Sequence[float]] = {}
    if not codec.fixed_rate:
        options = ["quality"] if outside else ["quality", "bpp"]
        is_ladder = second_layer == "noisy" and bool(codec.qualities)  # A rung sets both rates.
        knobs |= knob(options, sweep if second_layer == "denoised" or is_ladder else [4])
        if second_layer == "noisy" and not is_ladder:
            knobs |= knob(["noise_bpp"], NOISE_BPPS)
    if second_layer == "exact":
        knobs |= knob(["max_error"], [0])
    for values in itertools.product(*knobs.values()):
        point = replace(chain, **dict(zip(knobs, values, strict=True)))  # type: ignore[arg-type]
        if layered:
            _ = point.request  # Making one checks it.
        elif not (outside or standard.LOWEST <= (point.quality or 0) <= standard.HIGHEST):
            raise JicdError(f"the quality must be from 0 to 9, not {point.quality:g}.")
        yield point
