"""The command line. Commands import what they need when they run, so `--help` stays quick."""

import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from jicd.cli import burst, coding, evaluation, inspection, samples, training
from jicd.errors import JicdError

app = typer.Typer(
    help="Compress a noisy picture to a small clean one, and keep the noise behind it if you wish.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (coding, inspection, samples, evaluation, training, burst):
    app.add_typer(module.commands)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. An expected failure is one line on standard error, and a non-zero status."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Partial files are removed, too.
    try:
        status = app(arguments, prog_name="jicd", standalone_mode=False)
    except JicdError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory.", 1)
    except typer.TyperException as error:
        _fail(error.format_message(), error.exit_code)
    if status == 130:
        _fail("interrupted.", status)
    sys.exit(status)


def _fail(message: str, status: int) -> NoReturn:
    print(message if message.startswith("Usage:") else f"jicd: {message}", file=sys.stderr)
    sys.exit(status)
