"""The command line: `adaptive price`, `adaptive chain` and `adaptive fit`."""

import gc
import io
import sys
import warnings
from contextlib import closing
from typing import Annotated, Any

import typer
from numba.core import event

from adaptive import __version__
from adaptive.cli.chain import chain
from adaptive.cli.fit import fit
from adaptive.cli.flags import notices
from adaptive.cli.price import price
from adaptive.cli.wording import with_flags
from adaptive.errors import InvalidInput, ToleranceNotMet
from estimators import cache

BAD_INPUT, NOT_MET, INTERRUPTED = 2, 3, 130
COMPILING = "Compiling kernels on first use; later runs start at once."
NO_CACHE = "Compiling kernels on every run, as they cannot be saved; set NUMBA_CACHE_DIR to a writable folder."

app = typer.Typer(
    help="Option prices from PDEs, to a tolerance instead of on a grid.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(price)
app.command()(chain)
app.command()(fit)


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


class _CompileNotice(event.Listener):
    """numba announces a compilation only when its cache misses."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def on_start(self, _: Any) -> None:
        self.say(NO_CACHE if cache.unwritable else COMPILING)

    def on_end(self, _: Any) -> None:
        pass

    def close(self) -> None:
        """A full disk shows only after the compile."""
        if self._said and cache.unwritable:
            self.say(NO_CACHE)

    def say(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            notices.print(notice)


def main() -> None:
    """Run a command. Every expected failure is one line on standard error and a non-zero exit."""
    # Loading numba makes a great many objects, and scanning them for cycles is a good part of a short command.
    gc.set_threshold(100_000)
    warnings.showwarning = lambda message, *_, **__: notices.print(f"note: {with_flags(message)}")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may hold letters that the console cannot show
            stream.reconfigure(errors="backslashreplace")
    try:
        with closing(_CompileNotice()) as notice, event.install_listener("numba:compile", notice):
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
