"""The command line: `adaptive price` and `adaptive chain`."""

import gc
import sys
import warnings
from typing import Any

import typer
from numba.core import event

from adaptive.cli.chain import chain
from adaptive.cli.flags import as_flags, notices
from adaptive.cli.price import price
from adaptive.errors import InvalidInput, ToleranceNotMet

BAD_INPUT, NOT_MET, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="Option prices from PDEs, to a tolerance instead of on a grid.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(price)
app.command()(chain)


class _CompileNotice(event.Listener):
    """numba announces a compilation only when its cache misses."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            notices.print("Compiling kernels on first use; later runs start at once.")

    def on_end(self, _: Any) -> None:
        pass


def main() -> None:
    """Run a command. Every expected failure is one line on standard error and a non-zero exit."""
    # Loading numba makes a great many objects, and scanning them for cycles is a good part of a short command.
    gc.set_threshold(100_000)
    warnings.showwarning = lambda message, *_, **__: notices.print(f"note: {message}")
    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            status = app(sys.argv[1:] or ["--help"], prog_name="adaptive", standalone_mode=False)
    except InvalidInput as error:
        status = _fail(as_flags(str(error)), BAD_INPUT)
    except ToleranceNotMet as error:
        status = _fail(as_flags(str(error)), NOT_MET)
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
