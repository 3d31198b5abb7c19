"""The command line: `adaptive price`, `adaptive chain`, `adaptive fit` and `adaptive warm`."""

import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from adaptive import __version__
from adaptive.cli.chain import chain
from adaptive.cli.fit import fit
from adaptive.cli.flags import notices
from adaptive.cli.price import price
from adaptive.cli.warm import warm
from adaptive.cli.wording import with_flags
from adaptive.errors import InvalidInput, ToleranceNotMet
from estimators.jit import compiler

BAD_INPUT, NOT_MET, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="Option prices from PDEs, to a tolerance instead of on a grid.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(price)
app.command()(chain)
app.command()(fit)
app.command()(warm)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"adaptive {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. Every expected failure is one line on standard error and a non-zero exit."""
    # Loading numba makes a great many objects, and scanning them for cycles is a good part of a short command.
    gc.set_threshold(100_000)
    warnings.showwarning = lambda message, *_, **__: notices.print(f"note: {with_flags(message)}")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may hold letters that the console cannot show
            stream.reconfigure(errors="backslashreplace")
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="adaptive", standalone_mode=False)
    except InvalidInput as error:
        status = _fail(with_flags(error), BAD_INPUT)
    except ToleranceNotMet as error:
        status = _fail(with_flags(error), NOT_MET)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except Exception as error:
        # typer does not export the base class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        status = _fail(error.format_message(), BAD_INPUT)
    gc.freeze()
    sys.exit(_fail("interrupted", INTERRUPTED) if status == INTERRUPTED else status or 0)


def _fail(message: str, status: int) -> int:
    notices.print("error: " + " ".join(message.split()))
    return status


def run_and_exit() -> None:
    """`main`, in a process of its own."""
    compiler.sparing = compiler.interruptible = True
    try:
        main()
    except SystemExit as ended:
        if ended.code == INTERRUPTED:  # a worker may be waiting for a compile, which nothing can stop
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
