"""`jicd eval`, `jicd tables`, `jicd bdrate` and `jicd plot`."""

import dataclasses
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from jicd.cli.options import Device, Force, Json, Output
from jicd.errors import JicdError

commands = Typer()


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{text} Repeatable.", show_default=False)


Texts = list[str] | None
Codecs = Annotated[
    Texts,
    _repeatable(
        "--codec",
        "[LABEL=]NAME",
        "A codec or a chain (ffdnet+avif), module:Name, a program's YAML or a curve's file.",
    ),
]
Anchor = Annotated[str | None, Option(metavar="NAME", help="The curve that BD-rates are against.")]
Checkpoints = Annotated[
    Texts,
    _repeatable("--checkpoint", "[STAGE=]PATH", "Weights, or a folder of fixed-rate ones."),
]
Settings = Annotated[Texts, _repeatable("--set", "[STAGE.]KEY=VALUE", "A stage's own setting.")]
Only = Annotated[
    str | None, Option(metavar="PATTERN", help="Only pictures with such names, as in 'kodim0*'.")
]
CacheFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Where finished work is kept. [default: OUT/cache]")
]
Jobs = Annotated[int, Option("--jobs", "-j", metavar="N", help="Processes, or -1 for all cores.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="The scheduler of a Dask cluster.")]


@commands.command("eval")
def evaluate(
    data: Annotated[Path, Option(metavar="DIR", help="A folder of clean pictures.")],
    noise: Annotated[
        str, Option(metavar="SPEC", help="Such as none, awgn:25, practical; or paired folders.")
    ],
    output: Output,
    codec: Codecs = None,
    more_codecs: Annotated[
        Texts, Argument(metavar="NAME", help="More codecs, after the first --codec.")
    ] = None,
    anchor: Anchor = None,
    keep: Annotated[
        str,
        Option(
            metavar="LAYER",
            help="denoised, against the clean picture; or noisy or exact, against the noisy one.",
        ),
    ] = "denoised",
    quality: Annotated[
        Texts, _repeatable("--quality", "[STAGE=]Q,…", "The points; by default 1 to 8.")
    ] = None,
    bpp: Annotated[Texts, _repeatable("--bpp", "[STAGE=]R,…", "The points, as rates.")] = None,
    noise_bpp: Annotated[
        Texts, _repeatable("--noise-bpp", "[STAGE=]R,…", "The points of a noisy layer.")
    ] = None,
    max_error: Annotated[
        Texts, _repeatable("--max-error", "[STAGE=]N,…", "The points of an exact layer.")
    ] = None,
    metric: Annotated[
        Texts,
        _repeatable("--metric", "[LABEL=]NAME", "Also ms-ssim-db, mse, lpips or module:Name."),
    ] = None,
    checkpoint: Checkpoints = None,
    settings: Settings = None,
    only: Only = None,
    seed: Annotated[int, Option(metavar="N", help="With a picture's name, fixes its noise.")] = 0,
    depth: Annotated[
        int | None, Option(metavar="BITS", help="Of 16-bit pictures; by default what each needs.")
    ] = None,
    tone_curve: Annotated[
        bool, Option(help="Whether other codecs and denoisers see deep pictures on jicd's scale.")
    ] = True,
    crops: Annotated[int, Option(metavar="N", min=0, help="Pictures to show crops of.")] = 2,
    save_pictures: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save the noisy and decoded pictures.")
    ] = None,
    device: Device = "cpu",
    cache: CacheFolder = None,
    jobs: Jobs = 1,
    dask: Dask = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Measure codecs on a folder. Writes curves, BD-rates and a report."""
    from jicd.evaluation import harness
    from jicd.evaluation.metrics import USUAL

    results = harness.evaluate(
        data,
        noise,
        [*(codec or ()), *(more_codecs or ())],
        quality=quality,
        metrics=[*USUAL, *(metric or ())],
        anchor=anchor,
        keep=keep,
        bpp=bpp,
        noise_bpp=noise_bpp,
        max_error=max_error,
        checkpoint=checkpoint,
        settings=settings,
        only=only,
        seed=seed,
        depth=depth,
        tone_curve=tone_curve,
        device=device,
        jobs=jobs,
        dask=dask,
        cache=cache,
        output=output,
        crops=crops,
        save_pictures=save_pictures,
        force=force,
    )
    if as_json:
        print(json.dumps(results.to_dict(), indent=2))
    else:
        _print([str(results)], results.notes, output)


@commands.command()
def tables(
    config: Annotated[Path, Argument(help="Experiments, such as configs/eval-paper.yaml.")],
    output: Output,
    data: Annotated[Texts, _repeatable("--data", "DIR", "A folder of pictures.")] = None,
    codec: Codecs = None,
    anchor: Anchor = None,
    checkpoint: Checkpoints = None,
    settings: Settings = None,
    only: Only = None,
    device: Annotated[str | None, Option(help="Where learned stages run, such as cuda.")] = None,
    curves: Annotated[
        Path | None,
        Option(metavar="DIR", help="Measure nothing, and use the JSON that an earlier run left."),
    ] = None,
    cache: CacheFolder = None,
    jobs: Jobs = 1,
    dask: Dask = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Run a YAML file's experiments to BD-rate tables. Options overrule the file."""
    from jicd.evaluation import experiments
    from jicd.evaluation.run.cache import Cache
    from jicd.evaluation.run.workers import workers

    overrides = {"data": data, "codec": codec, "anchor": anchor, "checkpoint": checkpoint}
    overrides |= {"set": settings, "only": only, "device": device}
    chosen = experiments.read_experiments(config, overrides)
    if curves is None:
        with workers(jobs, dask):
            kept = Cache(cache or output / "cache")
            found, notes = experiments.tabulate(chosen, output, kept, force)
    elif codec or checkpoint or settings or only or device:
        raise JicdError("--curves measures nothing. Only --data and --anchor choose among them.")
    else:
        found, notes = experiments.tabulate_stored(chosen, curves, output, force)
    if as_json:
        print(json.dumps(experiments.summary(found, notes), indent=2))
    else:
        _print((table.text() for table in found), notes, output)


def _print(texts: Iterable[str], notes: Iterable[str], folder: Path) -> None:
    from jicd.evaluation.report.folder import PAGE
    from jicd.evaluation.report.table import printable

    text, encoding = (
        "\n\n".join([*texts, printable(f"Report: {folder / PAGE}")]),
        sys.stdout.encoding or "utf-8",
    )
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    for note in notes:
        print(f"jicd: {printable(note)}", file=sys.stderr)


@commands.command()
def bdrate(
    anchor: Annotated[Path, Argument(help="CompressAI JSON, or CSV with a rate and a metric.")],
    test: Annotated[Path, Argument(help="The curve to compare with it.")],
    metric: Annotated[
        str | None,
        Option(help="Such as psnr, ms-ssim-db or lpips. By default psnr, or a file's only one."),
    ] = None,
    rate: Annotated[
        str | None, Option(metavar="COLUMN", help="The rates, if their name does not show them.")
    ] = None,
    lower_is_better: Annotated[
        bool | None,
        Option("--lower-is-better/--higher-is-better", help="By default as the curves slope."),
    ] = None,
    method: Annotated[str, Option(help="The interpolation: pchip, akima or cubic.")] = "pchip",
    as_json: Json = False,
) -> None:
    """Show TEST's extra bits over ANCHOR, in per cent at equal quality."""
    from jicd.evaluation.comparison import read_pair
    from jicd.evaluation.curves import compare

    pair = read_pair(anchor, test, metric, lower_is_better, rate)
    delta, metric = compare(pair.anchor, pair.test, method), pair.metric
    if as_json:
        how = {"metric": metric, "method": method, "lower_is_better": pair.anchor.lower_is_better}
        print(json.dumps(dataclasses.asdict(delta) | how))
        return
    unit = " dB" if "psnr" in metric.lower() or metric.lower().endswith("db") else ""
    low, high = delta.quality_range
    gain = (
        "none: no rate is shared" if delta.bd_quality is None else f"{delta.bd_quality:+.4g}{unit}"
    )
    print(f"BD-rate     {delta.bd_rate:+.2f}%")
    print(f"BD-quality  {gain}")
    print(f"Overlap     {delta.overlap:.0%}, {metric} from {low:.4g} to {high:.4g}{unit}")
    if pair.anchor.lower_is_better:
        print(f"Direction   lower {metric} is better")
    if delta.points_dropped:
        print(f"Left out    {delta.points_dropped} of the points, off the Pareto front")


Span = Annotated[str | None, Option(metavar="LOW,HIGH", help="The axis's limits.")]


@commands.command()
def plot(
    curves: Annotated[
        list[Path], Argument(help="A folder of `jicd eval`, and curves as JSON or CSV.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="A .pdf, .svg or .png.")],
    metric: Annotated[str | None, Option(help="Such as psnr, ms-ssim-db or lpips.")] = None,
    xlim: Span = None,
    ylim: Span = None,
    linear: Annotated[
        bool | None, Option("--linear/--log", help="The rate's axis; by default as its span needs.")
    ] = None,
    title: Annotated[str | None, Option(help="In place of the run's.")] = None,
    force: Force = False,
) -> None:
    """Draw rate-quality curves."""
    from jicd.core.output import check_writable, write_bytes
    from jicd.evaluation.report import plots
    from jicd.evaluation.results import Results

    if (kind := output.suffix[1:].lower()) not in plots.KINDS:
        raise JicdError(f"{output}: a plot's name must end in .pdf, .svg or .png.")
    check_writable(output, force)
    figure = Results.load(*curves, metric=metric).plot(
        metric,
        xlim=_limits("--xlim", xlim),
        ylim=_limits("--ylim", ylim),
        xscale=None if linear is None else "linear" if linear else "log",
        title=title,
    )
    write_bytes(output, plots.render(figure, kind), force)


def _limits(flag: str, text: str | None) -> tuple[float | None, float | None] | None:
    """An end that is left out follows the curves."""
    if text is None:
        return None
    try:
        low, high = (float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise JicdError(f"cannot read {flag} '{text}'. Write it like 0.1,2.") from None
    return low, high
