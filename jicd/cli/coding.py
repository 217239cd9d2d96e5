"""`encode`, `decode` and `strip`."""

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from jicd.cli.batch import Batch, print_notes
from jicd.cli.doubts import doubts_about
from jicd.cli.inputs import STANDARD, coded_files, pictures
from jicd.cli.jobs import Job, decoded_ending, jobs_for, names_a_folder
from jicd.cli.options import (
    Checkpoint,
    Device,
    Force,
    ListSkipped,
    Settings,
    SkipExisting,
    parse_settings,
)
from jicd.coding.stripping import strip_file
from jicd.coding.written import Written
from jicd.core import container
from jicd.core.files import PathLike
from jicd.core.region import Region
from jicd.errors import JicdError, unknown
from jicd.registry import file_codecs

commands = Typer()

CodedFiles = Annotated[
    list[str], Argument(metavar="IN...", help=".jicd files, folders of them, or - for a pipe.")
]
Outputs = Annotated[
    str, Option("--output", "-o", metavar="OUT", help="A file, a folder for several inputs, or -.")
]


def _layer_option(text: str) -> Any:
    return Option(
        metavar="|".join(container.LAYERS), help=text, autocompletion=lambda: container.LAYERS
    )


@commands.command()
def encode(
    inputs: Annotated[
        list[str], Argument(metavar="IN...", help="Pictures, folders of them, or - for a pipe.")
    ],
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
    denoise: Annotated[
        float | None,
        Option(metavar="S", help="The share of the noise to remove: from 0 to 1, the default."),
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
    skip_existing: SkipExisting = False,
    list_skipped: ListSkipped = False,
) -> None:
    """Compress pictures to .jicd files."""
    from jicd import api
    from jicd.coding import files

    request = api.Request(
        quality, bpp, keep, noise_bpp, max_error, _parse_range(value_range), nodata, denoise
    )
    files.check_stripping(request, strip_metadata)
    found = pictures(inputs)
    jobs = jobs_for(found, output, ".jicd")
    batch = Batch(found, jobs, names_a_folder(found, output), force, skip_existing, list_skipped)
    encoder = api.Encoder(codec, api.options_of(checkpoint, device, parse_settings(settings)))
    if found.many and batch.pending:
        encoder.check(request)

    def work(job: Job) -> str:
        written = files.encode_file(encoder, job.source, job.target, request, strip_metadata, force)
        print_notes(job.source, written.notes)
        return _line(job.target, written)

    batch.run(work, "encoded", lambda job: doubts_about(job, request))


@commands.command()
def decode(
    inputs: CodedFiles,
    output: Outputs,
    layer: Annotated[str | None, _layer_option("By default, the richest.")] = None,
    extension: Annotated[
        str | None,
        Option(
            "--format",
            help="The extension of pictures that go into a folder or a pipe. "
            "By default that of a kept original, or png, or tif or fits for what PNG cannot hold.",
        ),
    ] = None,
    region: Annotated[
        str | None, Option(metavar="X,Y,W,H", help="Only this part, in pixels from the top left.")
    ] = None,
    checkpoint: Checkpoint = None,
    device: Device = "cpu",
    force: Force = False,
    skip_existing: SkipExisting = False,
    list_skipped: ListSkipped = False,
) -> None:
    """Decode .jicd files to pictures. OUT's extension picks the format."""
    from jicd import api
    from jicd.coding import files
    from jicd.coding.decoder import check_layer

    check_layer(layer)
    suffix, part = _checked_suffix(extension), None if region is None else Region.checked(region)
    found = coded_files(inputs)
    ending = functools.partial(decoded_ending, restores=not part and layer in (None, "original"))
    jobs = jobs_for(found, output, suffix or ".png", None if suffix else ending)
    batch = Batch(found, jobs, names_a_folder(found, output), force, skip_existing, list_skipped)
    if suffix and not batch.makes_folders and output != STANDARD:
        _check_same_format(Path(output), suffix)
    decoder = api.Decoder(api.options_of(checkpoint, device))

    def work(job: Job) -> None:
        notes = files.decode_file(decoder, job.source, job.target, layer, force, suffix, part)
        print_notes(job.target, notes)

    batch.run(work, "decoded")


@commands.command()
def strip(
    inputs: CodedFiles,
    output: Outputs,
    force: Force = False,
    skip_existing: SkipExisting = False,
    list_skipped: ListSkipped = False,
) -> None:
    """Drop all but the denoised layer, without decoding anything."""

    def work(job: Job) -> str:
        return _line(job.target, strip_file(job.source, job.target, force))

    found = coded_files(inputs)
    jobs = jobs_for(found, output, ".jicd")
    batch = Batch(found, jobs, names_a_folder(found, output), force, skip_existing, list_skipped)
    batch.run(work, "stripped")


def _checked_suffix(extension: str | None) -> str | None:
    from jicd.images.formats import OUTPUTS
    from jicd.layers.original.names import names_a_format

    if not extension:
        return None
    if (suffix := "." + extension.lstrip(".")).lower() not in OUTPUTS and not names_a_format(
        suffix
    ):
        raise unknown("picture format", suffix, OUTPUTS)
    return suffix


def _check_same_format(output: Path, suffix: str) -> None:
    from jicd.images.formats import output_format

    if output.suffix != suffix and output_format(output) != output_format(output, suffix):
        raise JicdError(f"{output}: its extension picks the format. Leave out --format.")


def _line(path: PathLike, written: Written) -> str:
    line, original = f"{path}: {written.size:,} bytes, {written.bpp:.3f} bpp", written.original_size
    return f"{line}, {written.size / original:.0%} of the original" if original else line


def _parse_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise JicdError(f"cannot read --range '{text}'. Write it as LOW,HIGH.") from None
    return low, high
