"""`train` and `export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option, Typer

from jicd.cli.options import Force, Output
from jicd.core.output import check_writable, write_bytes
from jicd.errors import JicdError

commands = Typer()


@commands.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    add_help_option=False,
)
def train(context: Context) -> None:
    """Train a model: `jicd train fit --config FILE`."""
    from jicd.training import command

    command.train(context.args)


@commands.command()
def export(
    checkpoint: Annotated[Path, Argument(help="A run's last.ckpt.")],
    output: Output,
    name: Annotated[
        str | None, Option(help="Stands in every file that it makes. By default, OUT's name.")
    ] = None,
    half: Annotated[bool, Option("--half", help="Store the kernels in float16.")] = False,
    force: Force = False,
) -> None:
    """Turn a training checkpoint into a codec checkpoint."""
    check_writable(output, force)
    from jicd.training.export import export_checkpoint
    from jicd.zoo import name_from

    exported = export_checkpoint(checkpoint, name_from(output) if name is None else name, half)
    data = exported.to_bytes()
    write_bytes(output, data, force)
    seen = exported.card.pixels_seen
    print(f"{output}: {exported.model}, {len(data):,} bytes, {seen:,} pixels seen")


@commands.command()
def check_gpu(
    device: Annotated[str, Option(help="Such as cuda:1. With cpu, the sizes are tiny.")] = "cuda",
) -> None:
    """Try training, resuming and coding on a GPU, and time them."""
    from jicd.training.selfcheck import check_device

    failures = 0
    for passed, line in check_device(device):
        print(line, flush=True)
        failures += not passed
    if failures:
        raise JicdError(f"{device}: {failures} of the checks failed.")
