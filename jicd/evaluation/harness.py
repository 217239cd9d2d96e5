"""`evaluate`: codecs, pictures and noise in, and `Results` out."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jicd.core.files import PathLike
from jicd.core.pixels import Pixels
from jicd.evaluation.measurements import Measurements
from jicd.evaluation.metrics import USUAL
from jicd.evaluation.plan.choices import Choices, flags
from jicd.evaluation.plan.planner import make_plan
from jicd.evaluation.report import crops as cropping
from jicd.evaluation.report import files as report
from jicd.evaluation.report.folder import ReportFolder
from jicd.evaluation.results import Results
from jicd.evaluation.run import pipeline
from jicd.evaluation.run.cache import Cache
from jicd.evaluation.run.gallery import Gallery
from jicd.evaluation.run.runner import Runner
from jicd.evaluation.run.samples import dataset_of
from jicd.evaluation.run.workers import workers

Points = float | Iterable[float] | Iterable[str] | Mapping[str, Any] | None


def evaluate(
    data: PathLike | Mapping[str, Any],
    noise: str | Callable[..., Pixels],
    codecs: Sequence[Any] | Mapping[str, Any] = ("compact",),
    *,
    quality: Points = None,
    metrics: Sequence[Any] | Mapping[str, Any] = USUAL,
    anchor: Any = None,
    keep: str = "denoised",
    bpp: Points = None,
    noise_bpp: Points = None,
    max_error: Points = None,
    checkpoint: PathLike | Iterable[PathLike] | Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | Iterable[str] | None = None,
    only: str | None = None,
    seed: int = 0,
    depth: int | None = None,
    tone_curve: bool = True,
    device: str = "cpu",
    jobs: int = 1,
    dask: str | None = None,
    cache: PathLike | None = None,
    output: PathLike | None = None,
    crops: int = 2,
    save_pictures: PathLike | None = None,
    force: bool = False,
) -> Results:
    """Give every codec the same noisy pictures, and measure the files that it writes and decodes.

    Args:
        data: A folder of clean pictures, or a mapping of names to `uint8` or `uint16` arrays.
        noise: A spec such as `awgn:25`, or a function `(pixels, rng) -> pixels`. With `paired`,
            `data` holds `noisy` and `clean`, as folders or as mappings.
        codecs: A list, or a mapping from the curves' labels. Each is a name or a chain such as
            `ffdnet+avif`; `module:Name`; a model with CompressAI's `compress` and `decompress`, or
            a list of them; an object with `encode` and `decode`; a `Program`; a denoising function;
            a list of such stages in their order; or the path of a published curve.
        quality: The points of each curve; by default 1 to 8. A mapping aims them at labels or
            stages, as in `{"avif": [1, 2.5, 4]}`. So it does for the next five options.
        metrics: A list, or a mapping from labels, of names (`psnr`, `ssim`, `ms-ssim`,
            `ms-ssim-db`, `mse`, `lpips`) and of functions `(decoded, reference) -> float`.
        anchor: The label of the curve that BD-rates are against, or one more codec.
        keep: `denoised`, against the clean picture; or `noisy` or `exact`, against the noisy one.
        bpp: The points as rates, in place of qualities.
        noise_bpp: The points of a `noisy` layer.
        max_error: The points of an `exact` layer.
        checkpoint: The path of weights, or of a folder with those of each point.
        settings: The stages' own settings, as in `{"avif.speed": 6}`.
        only: A pattern such as `kodim0*`, which the pictures' names must match.
        seed: With a picture's name, it fixes the noise.
        depth: The bits of `uint16` pictures. By default, as many as each needs.
        tone_curve: Whether other codecs and denoisers see deep pictures on jicd's scale.
        device: Where networks run.
        jobs: The number of processes, or -1 for one on each core.
        dask: The address of a Dask scheduler, in place of `jobs`.
        cache: A folder for finished work. By default `output/cache`, or none.
        output: A folder to write the report into, as `jicd eval` does.
        crops: The number of pictures of which that report shows crops.
        save_pictures: A folder to write the clean, noisy and decoded pictures into.
        force: Whether to overwrite files in those two folders.

    Returns:
        The curves, with each picture's values.

    Examples:
        >>> import skimage.data
        >>> pictures = {"cat": skimage.data.chelsea()[:64, :64]}
        >>> results = evaluate(pictures, "awgn:5", ["jpeg"], quality=4)
        >>> list(results.to_pandas())
        ['codec', 'point', 'picture', 'bpp', 'psnr', 'ssim', 'ms-ssim']
    """
    dataset = dataset_of(data, noise, seed, only, depth)
    aimed = {"quality": quality, "bpp": bpp, "noise_bpp": noise_bpp, "max_error": max_error}
    aimed |= {"checkpoint": checkpoint, "set": settings}  # type: ignore[dict-item]
    options: dict[str, Any] = {option: tuple(flags(values)) for option, values in aimed.items()}
    options |= {"device": str(device), "tone_curve": bool(tone_curve)}
    choices = Choices(codecs, anchor, keep, metric=metrics, **options)  # type: ignore[arg-type]
    plan = make_plan(choices)
    folder, saved = (None if each is None else _path(each) for each in (output, save_pictures))
    place = _path(cache) if cache is not None else folder and folder / "cache"
    with workers(jobs, dask), contextlib.ExitStack() as stack:
        stack.callback(pipeline.unload)  # Or else copies of the user's models would stay.
        runner = Runner(dataset, plan, Cache(place) if place else None, folder, saved)
        gallery = Gallery(saved, runner.plan, runner.pictures, force) if saved else None
        if folder is None:
            return Results(runner.run(gallery))
        target = ReportFolder(folder, runner.identity, force)
        with target.held(runner_files(runner)):
            return Results(run_and_report(runner, target, crops, gallery=gallery))


def _path(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))


def runner_files(runner: Runner) -> list[str]:
    return report.file_names([series.name for series in runner.plan.series], runner.plan.metrics)


def run_and_report(
    runner: Runner,
    folder: ReportFolder,
    crops: int,
    below: str = "",
    gallery: Gallery | None = None,
) -> Measurements:
    results = runner.run(gallery)
    strips = cropping.strips(runner, results, 0 if runner.plan.keep == "exact" else crops)
    folder.write(report.files(results, strips), below)
    return results
