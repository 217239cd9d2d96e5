"""The command line. Commands import what they need when they run, so `--help` stays quick."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from jicd.cli import burst, coding, evaluation, inspection, samples, training
from jicd.core.progress import explained_waits
from jicd.errors import JicdError

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (coding, inspection, samples, evaluation, training, burst):
    app.add_typer(module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"jicd {version('jicd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Compress a noisy picture to a small clean one, and keep the noise behind it if you wish."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. An expected failure is one line on standard error, and a non-zero status."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Partial files are removed, too.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # Any name prints, in any code page.
    try:
        with explained_waits(sys.stderr.isatty()):
            status = app(arguments, prog_name="jicd", standalone_mode=False)
        print(end="", flush=True)
    except JicdError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory.", 1)
    except OSError as error:  # Such as a full disk under standard output.
        _drop_unwritten_output()
        subject = f"{error.filename}: " if error.filename else ""
        _fail(f"{subject}{(error.strerror or str(error)).lower()}.", 1)
    except typer.TyperException as error:
        _fail(error.format_message(), error.exit_code)
    if status == 130:
        _fail("interrupted.", status)
    sys.exit(status)


def _drop_unwritten_output() -> None:
    """Or else Python would try again as it exits, and report that too."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> NoReturn:
    print(message if message.startswith("Usage:") else f"jicd: {message}", file=sys.stderr)
    sys.exit(status)
