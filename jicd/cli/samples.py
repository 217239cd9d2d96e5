"""`noise` and `demo`."""

from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from jicd.cli.batch import print_notes
from jicd.cli.options import Force, Output
from jicd.core import container
from jicd.core.output import check_writable
from jicd.core.progress import explained_waits
from jicd.errors import about

commands = Typer()

Seed = Annotated[int, Option(min=0, help="The same seed gives the same noise.")]
NoiseSpec = Annotated[
    str, Option("--noise", metavar="SPEC", help="Such as awgn:25, practical or camera:6.")
]


@commands.command()
def noise(
    path: Annotated[Path, Argument(metavar="IN", help="A clean picture.")],
    output: Output,
    spec: NoiseSpec,
    seed: Seed = 0,
    name: Annotated[
        str | None,
        Option(
            "--name",
            metavar="PATH",
            help="Its path in --data, to get `eval`'s noise.",
        ),
    ] = None,
    depth: Annotated[
        int | None, Option(metavar="BITS", help="Of a 16-bit picture; by default what it needs.")
    ] = None,
    force: Force = False,
) -> None:
    """Add noise to a picture."""
    from jicd import images
    from jicd.noise import add_noise, parse_noise

    model = parse_noise(spec)
    check_writable(output, force)
    images.check_format(output)
    picture = images.read_picture(path)
    print_notes(path, list(picture.notes))
    with about(path):
        noisy = add_noise(picture.pixels, model, seed, name=name, depth=depth)
    # A range of under 8 bits would round weak noise away.
    print_notes(output, images.write_picture(output, picture.changed(noisy, maxval=None), force))


@commands.command()
def demo(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="By default jicd-demo.png, or the next name."),
    ] = None,
    force: Force = False,
) -> None:
    """Code a noisy sample photograph, and write a picture of the result."""
    import numpy as np
    import skimage.data
    from skimage.metrics import peak_signal_noise_ratio as psnr

    from jicd import api, images
    from jicd.noise import parse_noise

    if output is None:
        names = (Path(f"jicd-demo{f'-{n}' if n > 1 else ''}.png") for n in count(1))
        output = next(name for name in names if force or not name.exists())
    check_writable(output, force)
    images.check_format(output)

    clean = skimage.data.astronaut()  # Eileen Collins, by NASA: in the public domain.
    noisy = parse_noise("awgn:25")(clean, np.random.default_rng(0))
    with explained_waits():
        whole = api.encode(noisy, keep="noisy")
        stripped = container.pack(container.unpack(whole).stripped())
        denoised, renoised = api.decode(stripped), api.decode(whole)

    print("A 512×512 photograph with white noise of σ = 25, coded with --keep noisy:\n")
    print(f"{'':14}{'bytes':>9}{'bpp':>8}{'PSNR to clean':>16}{'PSNR to noisy':>16}")
    panels = {}
    for name, size, pixels in (
        ("noisy input", noisy.nbytes, noisy),
        ("denoised layer", len(stripped), denoised),
        ("both layers", len(whole), renoised),
    ):
        bpp = 8 * size / noisy[..., 0].size
        to_noisy = "–" if pixels is noisy else f"{psnr(noisy, pixels):.2f} dB"
        print(f"{name:14}{size:9,}{bpp:8.2f}{psnr(clean, pixels):13.2f} dB{to_noisy:>16}")
        panels[f"{name}: {size:,} bytes"] = pixels

    from jicd.cli.panels import side_by_side

    images.write_picture(output, images.Picture(side_by_side(panels)), force)
    print(f"\nSee them side by side in {output}.")
