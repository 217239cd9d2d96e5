"""From what the user chose to the points of each curve. Every mistake is found here, early."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from jicd.baselines import standard
from jicd.core.codec import Codec
from jicd.core.container import PICTURE_LAYERS
from jicd.errors import JicdError, about, unknown
from jicd.evaluation.plan.choices import Choices, Scoped, codecs_in, keys_of, parse_chains
from jicd.evaluation.plan.steps import Point, Series, Step

QUALITIES = (1, 2, 3, 4, 5, 6, 7, 8)
NOISE_BPPS = (0.25, 0.5, 1, 2, 3, 4, 6)


@dataclass(frozen=True)
class Plan:
    series: tuple[Series, ...]
    anchor: str | None
    keep: str


def make_plan(choices: Choices, spare_scopes: Collection[str] = ()) -> Plan:
    """Values may also be aimed at `spare_scopes`, which this run need not have."""
    if choices.keep not in PICTURE_LAYERS:
        raise unknown("layer to keep", choices.keep, PICTURE_LAYERS)
    chains, anchor = parse_chains(choices)
    scoped = Scoped(choices, chains, spare_scopes)
    series = tuple(_series(label, stages, choices, scoped) for label, stages in chains.items())
    scoped.check_all_taken()
    if any(each.name == anchor and not each.has_rate for each in series):
        raise JicdError(f"the anchor '{anchor}' has no codec, and so no rate to compare with.")
    return Plan(series, anchor, choices.keep)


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
    if "op" not in keys_of(codec.name):
        return False
    chosen = dict(codec.settings)
    return "op" not in chosen and chosen.get("restorer", "").lower() != "none"


def _series(label: str, stages: list[str], choices: Choices, scoped: Scoped) -> Series:
    def restorers(names: list[str]) -> tuple[Step, ...]:
        return tuple(step(name).identified()[0] for name in names)

    def step(name: str) -> Step:
        settings = scoped.settings(label, name)
        if choices.keep == "exact" and "lossless" in keys_of(name):
            settings["lossless"] = "true"
        return Step(name, tuple(settings.items()), device=choices.device)

    place = next(map(stages.index, codecs_in(stages)), len(stages))
    chain = Point(restorers(stages[:place]), None, restorers(stages[place + 1 :]), choices.keep)
    if place == len(stages):
        return Series(label, (chain,))

    name = stages[place]
    checkpoints = scoped.checkpoints(label, name) if step(name).entry.takes_checkpoint else []
    points: list[Point] = []
    for checkpoint in checkpoints or (None,):
        identified, codec = replace(step(name), checkpoint=checkpoint).identified()
        assert isinstance(codec, Codec)
        with about(label):
            if len(checkpoints) > 1 and not codec.fixed_rate:
                raise JicdError(
                    f"each checkpoint of {name} is a curve of its own. Label them, as in "
                    f"--codec old={name} --checkpoint old=PATH."
                )
            points += _sweep(replace(chain, codec=identified), codec, label, scoped)
    return Series(label, tuple(dict.fromkeys(points)))


def _sweep(chain: Point, codec: Codec, label: str, scoped: Scoped) -> Iterator[Point]:
    """Every combination of the values, chosen or usual, of the knobs that `codec` has."""
    assert chain.codec is not None
    name, layered = chain.codec.name, chain.codec.entry.makes_jicd_file
    sweep = chain.codec.qualities or QUALITIES
    if chain.keep == "exact" and not (layered or codec.lossless):
        raise JicdError("it has no lossless mode here, which --keep exact needs.")
    if chain.keep == "noisy" and layered and not codec.has_noise_layer:
        chain = replace(chain, keep="denoised")  # Its one layer is its likeness of the input.
    second_layer = chain.keep if layered else "denoised"

    def knob(options: Sequence[str], usual: Sequence[float]) -> dict[str, Sequence[float]]:
        chosen = scoped.numbers(options, label, name)
        if len(chosen) > 1:
            raise JicdError("give it a quality or a bpp, not both.")
        return chosen or {options[0]: usual}

    knobs: dict[str, Sequence[float]] = {}
    if not codec.fixed_rate:
        knobs |= knob(["quality", "bpp"], sweep if second_layer == "denoised" else [4])
        if second_layer == "noisy":
            knobs |= knob(["noise_bpp"], NOISE_BPPS)
    if second_layer == "exact":
        knobs |= knob(["max_error"], [0])
    for values in itertools.product(*knobs.values()):
        point = replace(chain, **dict(zip(knobs, values, strict=True)))  # type: ignore[arg-type]
        if layered:
            _ = point.request  # Making one checks it.
        elif not standard.LOWEST <= (point.quality or 0) <= standard.HIGHEST:
            raise JicdError(f"the quality must be from 0 to 9, not {point.quality:g}.")
        yield point
