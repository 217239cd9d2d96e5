"""`burst`: coset coding of many frames of one scene."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from jicd.cli.evaluation import CacheFolder, Dask, Jobs
from jicd.cli.options import Force, Json, Output
from jicd.core.container import read_file
from jicd.core.output import check_writable, write_bytes
from jicd.errors import about

commands = Typer()
group = Typer(help="Coset coding of a burst of blurred frames of one scene.", no_args_is_help=True)
commands.add_typer(group, name="burst")

Frames = Annotated[
    Path, Option("--output", "-o", metavar="OUT", help="A folder, or a multi-page .tif.")
]
Blurs = Annotated[
    str | None,
    Option(
        metavar="S1,S2,...|FILE.npy",
        help="Each frame's blur in pixels of the scene: Gaussian sigmas, or an array of kernels.",
    ),
]
Seed = Annotated[int, Option(min=0, help="Of the noise.")]


@group.command()
def capture(
    scene: Annotated[Path, Argument(metavar="IN", help="A picture.")],
    output: Frames,
    blurs: Blurs = None,
    noise_variance: Annotated[float, Option(help="On the 0-255 scale.")] = 0.01,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Simulate a burst. Blurs a picture in eight ways, halves it, and adds noise."""
    from jicd import images
    from jicd.baselines import coset
    from jicd.baselines.coset.blurs import read_blurs
    from jicd.baselines.coset.files import check_target, write_frames

    check_target(output, force)
    chosen, pixels = read_blurs(blurs), images.read_pixels(scene)
    with about(scene):
        frames = coset.capture(pixels, seed, blurs=chosen, noise_variance=noise_variance)
    write_frames(output, frames, force)


@group.command()
def encode(
    source: Annotated[
        Path, Argument(metavar="IN", help="A folder of frames, or a multi-page TIFF.")
    ],
    output: Output,
    bpp: Annotated[
        float, Option(help="Coset bits for each pixel of the other frames, from 0 to 8 (exact).")
    ] = 1.0,
    first: Annotated[
        str, Option(metavar="jpeg|huffman|raw", help="How the first frame is coded.")
    ] = "jpeg",
    jpeg_quality: Annotated[int | None, Option(help="Of the first frame; 100 by default.")] = None,
    allocation: Annotated[
        str, Option(metavar="gradient|even", help="How the bits are spread over a frame.")
    ] = "gradient",
    blurs: Blurs = None,
    force: Force = False,
) -> None:
    """Compress frames to one .jicd file. The sharpest should come first."""
    from jicd.baselines import coset
    from jicd.baselines.coset.blurs import read_blurs
    from jicd.baselines.coset.files import read_frames

    check_writable(output, force)
    chosen, frames = read_blurs(blurs), read_frames(source)
    with about(source):
        data = coset.encode(
            frames, bpp, first=first, jpeg_quality=jpeg_quality, allocation=allocation, blurs=chosen
        )
    write_bytes(output, data, force)
    count, height, width = frames.shape[:3]
    rate = 8 * len(data) / (count * height * width)
    print(f"{output}: {count} × {width}×{height}, {len(data):,} bytes, {rate:.3f} bpp")


@group.command()
def decode(
    source: Annotated[Path, Argument(metavar="IN", help="The .jicd file of a burst.")],
    output: Frames,
    blurs: Blurs = None,
    force: Force = False,
) -> None:
    """Decode a burst to its frames. --blurs takes the place of those in the file."""
    from jicd.baselines import coset
    from jicd.baselines.coset.blurs import read_blurs
    from jicd.baselines.coset.files import check_target, write_frames

    check_target(output, force)
    chosen, data = read_blurs(blurs), read_file(source)
    with about(source):
        frames = coset.decode(data, blurs=chosen)
    write_frames(output, frames, force)


@group.command("eval")
def evaluate(
    data: Annotated[Path, Option(metavar="DIR", help="Pictures, whose luma gives the scenes.")],
    output: Output,
    codec: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="coset, coset-even, coset-huffman, coset-raw, jpeg or jpeg-differences. "
            "Repeatable; by default the first two and the last two.",
        ),
    ] = None,
    anchor: Annotated[str, Option(metavar="NAME", help="For BD-rate.")] = "jpeg",
    blurs: Blurs = None,
    seed: Seed = 0,
    cache: CacheFolder = None,
    jobs: Jobs = 1,
    dask: Dask = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Measure coset coding against JPEG on simulated bursts. Writes curves and a report."""
    from jicd.evaluation import burst
    from jicd.evaluation.report.folder import ReportFolder
    from jicd.evaluation.run.cache import Cache
    from jicd.evaluation.run.runner import Runner
    from jicd.evaluation.run.workers import workers

    plan = burst.make_plan(codec or ["coset", "coset-even", "jpeg-differences"], anchor, blurs)
    with workers(jobs, dask):
        runner = Runner(
            burst.Bursts(data, seed=seed, blurs=blurs), plan, Cache(cache or output / "cache")
        )
        folder = ReportFolder(output, runner.identity, force)
        with folder.held(burst.file_names(plan)):
            results = runner.run()
            tables = {"bd_rate": burst.bd_rates(results), "size_ratio": burst.size_ratios(runner)}
            shown = [table for table in tables.values() if len(table.header) > 1]
            folder.write(burst.files(results, shown).items())
    if as_json:
        print(json.dumps({key: burst.means(table) for key, table in tables.items()}, indent=2))
    else:
        print("\n\n".join(table.text() for table in shown))
