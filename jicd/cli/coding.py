"""`encode`, `decode` and `strip`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from jicd.cli.batch import Job, find_coded, plan, print_notes
from jicd.cli.options import Checkpoint, Device, Force, Settings, parse_settings
from jicd.core import container
from jicd.errors import JicdError, unknown
from jicd.registry import file_codecs

if TYPE_CHECKING:
    from jicd.coding.files import Written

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
        str | None,
        Option(
            metavar="N|Nsigma",
            help="How far the exact layer may be off: 0 by default, or such as 0.5sigma.",
        ),
    ] = None,
    value_range: Annotated[
        str | None,
        Option("--range", metavar="LOW,HIGH", help="The values that matter in a deep picture."),
    ] = None,
    nodata: Annotated[
        float | None, Option(help="The value of samples that hold no data; by default the file's.")
    ] = None,
    checkpoint: Checkpoint = None,
    settings: Settings = None,
    strip_metadata: Annotated[
        bool, Option("--strip-metadata", help="Drop EXIF, XMP, the profile and other metadata.")
    ] = False,
    device: Device = "cpu",
    force: Force = False,
) -> None:
    """Compress pictures to .jicd files."""
    from jicd import api, images
    from jicd.coding import files

    request = api.Request(
        quality, bpp, keep, noise_bpp, max_error, _parse_range(value_range), nodata
    )
    batch = plan(inputs, output, ".jicd", images.find_pictures, force)
    encoder = api.Encoder(codec, api.options_of(checkpoint, device, parse_settings(settings)))
    if batch.many:
        encoder.check(request)

    def work(job: Job) -> str:
        written = files.encode_file(encoder, job.source, job.target, request, strip_metadata, force)
        print_notes(job.source, written.notes)
        return _line(job.target, written)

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
    from jicd.coding import files
    from jicd.coding.decoder import check_layer
    from jicd.images.formats import OUTPUTS, output_format

    check_layer(layer)
    suffix = "." + (extension or "png").lstrip(".")
    if suffix.lower() not in OUTPUTS:
        raise unknown("picture format", suffix, OUTPUTS)
    batch = plan(inputs, output, suffix, find_coded, force)
    images.check_format(first := batch.jobs[0].target)
    if extension and output_format(first) != output_format(first.with_suffix(suffix)):
        raise JicdError(f"{first}: its extension picks the format. Leave out --format.")
    decoder = api.Decoder(api.options_of(checkpoint, device))

    def work(job: Job) -> None:
        print_notes(job.target, files.decode_file(decoder, job.source, job.target, layer, force))

    batch.run(work, "decoded")


@commands.command()
def strip(inputs: CodedFiles, output: Outputs, force: Force = False) -> None:
    """Drop the second layer, without decoding anything."""
    from jicd.coding import files

    def work(job: Job) -> str:
        return _line(job.target, files.strip_file(job.source, job.target, force))

    plan(inputs, output, ".jicd", find_coded, force).run(work, "stripped", in_place=True)


def _line(path: Path, written: "Written") -> str:
    return f"{path}: {written.size:,} bytes, {written.bpp:.3f} bpp"


def _parse_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise JicdError(f"cannot read --range '{text}'. Write it as LOW,HIGH.") from None
    return low, high
