"""`encode`, `decode` and `strip`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from jicd.cli.batch import Job, find_coded, plan, print_notes
from jicd.cli.options import Checkpoint, Device, Force, Settings, parse_settings
from jicd.core import container
from jicd.core.output import write_bytes
from jicd.errors import JicdError, unknown
from jicd.registry import file_codecs

commands = Typer()

CodedFiles = Annotated[
    list[Path], Argument(metavar="IN...", help=".jicd files, or folders of them.")
]
Outputs = Annotated[
    str, Option("--output", "-o", metavar="OUT", help="A file, or a folder for several inputs.")
]


def _layer_option(text: str) -> Any:
    return Option(
        metavar="denoised|noisy|exact", help=text, autocompletion=lambda: container.LAYERS
    )


@commands.command()
def encode(
    inputs: Annotated[list[Path], Argument(metavar="IN...", help="Pictures, or folders of them.")],
    output: Outputs,
    codec: Annotated[
        str,
        Option(
            metavar="NAME", help=f"One of {', '.join(file_codecs())}.", autocompletion=file_codecs
        ),
    ] = "compact",
    quality: Annotated[float | None, Option(help="From 1 to 8; 4 by default.")] = None,
    bpp: Annotated[
        float | None, Option(help="In place of a quality: bits per pixel of the denoised file.")
    ] = None,
    keep: Annotated[
        str | None, _layer_option("The richest layer to keep; denoised by default.")
    ] = None,
    noise_bpp: Annotated[
        float | None, Option(help="Bits per pixel of the noisy layer; 2 by default.")
    ] = None,
    max_error: Annotated[
        int | None, Option(help="How far a sample of the exact layer may be off; 0 by default.")
    ] = None,
    checkpoint: Checkpoint = None,
    settings: Settings = None,
    strip_metadata: Annotated[
        bool, Option("--strip-metadata", help="Drop EXIF and the colour profile.")
    ] = False,
    device: Device = "cpu",
    force: Force = False,
) -> None:
    """Compress pictures to .jicd files."""
    from jicd import api, images

    request = api.Request(quality, bpp, keep, noise_bpp, max_error)
    batch = plan(inputs, output, ".jicd", images.find_pictures, force)
    encoder = api.Encoder(codec, api.options_of(checkpoint, device, parse_settings(settings)))
    if batch.many:
        encoder.check(request)

    def work(job: Job) -> str:
        picture = images.read_picture(job.source)
        metadata = images.Metadata(picture.metadata.exif, picture.metadata.icc)
        chunks = (metadata.stripped() if strip_metadata else metadata).to_chunks()
        data = encoder.encode(picture.pixels, request, chunks)
        write_bytes(job.target, data, force)
        return _written(job.target, data)

    batch.run(work, "encoded")


@commands.command()
def decode(
    inputs: CodedFiles,
    output: Outputs,
    layer: Annotated[str | None, _layer_option("By default, the richest.")] = None,
    extension: Annotated[
        str | None,
        Option("--format", help="The extension of pictures that go into a folder; png by default."),
    ] = None,
    checkpoint: Checkpoint = None,
    device: Device = "cpu",
    force: Force = False,
) -> None:
    """Decode .jicd files to pictures. OUT's extension picks the format."""
    from jicd import api, images
    from jicd.images.formats import OUTPUTS, output_format

    api.check_layer(layer)
    suffix = "." + (extension or "png").lstrip(".")
    if suffix.lower() not in OUTPUTS:
        raise unknown("picture format", suffix, OUTPUTS)
    batch = plan(inputs, output, suffix, find_coded, force)
    images.check_format(first := batch.jobs[0].target)
    if extension and output_format(first) != output_format(first.with_suffix(suffix)):
        raise JicdError(f"{first}: its extension picks the format. Leave out --format.")
    decoder = api.Decoder(api.options_of(checkpoint, device))

    def work(job: Job) -> None:
        file = container.unpack(container.read_file(job.source))
        if (layer or file.layers[-1]) == "exact" and not images.is_lossless(job.target):
            raise JicdError(
                f"{job.target.suffix} would lose what its 'exact' layer keeps. "
                "Write a PNG or a TIFF, or ask for --layer noisy or denoised."
            )
        header = file.header
        bits = 8 if header.dtype == "uint8" else max(header.depth, 9)
        images.check_format(job.target, bits, max(header.channels, 1))
        pixels = decoder.decode(file, layer)
        picture = images.Picture(pixels, images.Metadata.from_chunks(file.small_chunks))
        print_notes(job.target, images.write_picture(job.target, picture, force))

    batch.run(work, "decoded")


@commands.command()
def strip(inputs: CodedFiles, output: Outputs, force: Force = False) -> None:
    """Drop the second layer, without decoding anything."""

    def work(job: Job) -> str:
        data = container.pack(container.unpack(container.read_file(job.source)).stripped())
        write_bytes(job.target, data, force)
        return _written(job.target, data)

    plan(inputs, output, ".jicd", find_coded, force).run(work, "stripped", in_place=True)


def _written(path: Path, data: bytes) -> str:
    bpp = 8 * len(data) / container.unpack(data).header.pixels
    return f"{path}: {len(data):,} bytes, {bpp:.3f} bpp"
