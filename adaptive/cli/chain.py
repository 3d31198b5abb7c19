"""`adaptive chain`: prices or implied volatilities for every row of a file."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from adaptive.books.running.reasons import tally
from adaptive.cli import flags
from adaptive.cli.chain_file import Chain, ChainFile, keeping_messages
from adaptive.cli.flags import option
from adaptive.cli.models import ModelFlags, beside_saved_model, saved_model, term, term_option
from adaptive.cli.wording import with_flags
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.checks import number
from adaptive.inputs.market import accrued
from adaptive.inputs.models import Model

CONNECT_SECONDS = 10
_YIELD = "Continuous dividend yield, or `implied` by the puts and calls; 0 by default."


@dataclass
class _ModelFlags(ModelFlags):
    dividend_yield: Annotated[str | None, term_option(_YIELD)] = None


@flags.grouped
@keeping_messages()
def chain(
    out: Annotated[Path, option("The CSV or xlsx to write.", "Output", metavar="FILE")],
    given: _ModelFlags,
    source: ChainFile,
    implied_vol: Annotated[bool, option("Invert the quotes instead of pricing.", "Model", "--implied-vol")] = False,
    tol: flags.Tol = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", "Method", metavar="ADDRESS")] = None,
    plot: Annotated[Path | None, option("Draw the smiles, or the prices.", "Output", metavar="FILE")] = None,
    greeks: flags.Greeks = None,
) -> None:
    """Price or invert every option in a chain file. Flags supply what the file lacks."""
    from adaptive.files import check_destination, write_chain

    started = time.perf_counter()
    _check_combination(given, implied_vol, greeks)
    tol = None if tol is None else number("--tol", tol, 1e-300, math.inf)
    for path in filter(None, (source.file, given.model)):
        check_destination(path, out)
    plot = flags.plot_file(plot, {"the input file": source.file, "--out": out, "--model": given.model})

    book = _read(source, given, implied_vol)
    with _executor(scheduler) as executor:
        results = _solve(book, given, implied_vol, greeks, tol=tol, executor=executor)
    results = _for_output(results, book, given)

    write_chain(results, out)
    print(_summary(results["status"].tolist(), out, time.perf_counter() - started))
    if plot is not None:
        from adaptive.pricing.smiles import draw_smiles

        drawn = results.assign(forward=results["spot"]) if given.future else results
        draw_smiles(drawn, "implied_vol" if implied_vol else "price", plot, book.curves, book.dividends)


def _check_combination(given: ModelFlags, implied_vol: bool, greeks: str | None) -> None:
    if given.implies_yield and (given.future or given.escrowed):
        raise InvalidInput("--dividend-yield implied cannot go with --future or --escrowed", "drop one")
    if implied_vol and given.model:
        raise beside_saved_model("implied_vol")
    if implied_vol and (given.heston or given.jump_law or given.vol is not None):
        raise InvalidInput(
            "--implied-vol finds the volatility, so it cannot go with --vol, --jumps or the Heston flags"
        )
    if implied_vol and greeks:
        raise InvalidInput("--greeks cannot go with --implied-vol, which writes vega by itself", "drop one")


def _read(source: ChainFile, given: ModelFlags, implied_vol: bool) -> Chain:
    """The chain with its whole market: from the file and the flags, a saved model, or its own puts and calls."""
    terms = given.terms() | {"vol": term("vol", given.vol)}
    # A bad flag must fail once, and not in every row.
    given.build(**{name: value or 0.0 for name, value in terms.items()}, dividends=given.dividends)
    needs = {"rate": True, "quote": implied_vol or given.implies_yield, "vol": not (implied_vol or given.heston)}
    book = source.read(given, terms, [name for name, needed in needs.items() if needed and not given.model])
    book.frame["dividend_yield"] = book.frame["dividend_yield"].fillna(0.0)
    if given.model:
        book.model = saved_model(given.model, book.clock.today, book.frame["spot"].dropna().unique().tolist())
        book.curves = {"rate": book.model.rate, "dividend_yield": book.model.payout}
        book.dividends = tuple(book.model.dividends)
    if given.implies_yield:
        from adaptive.fitting.carry import imply_carry

        book.curves["dividend_yield"] = imply_carry(book.frame, book.term("rate"), book.dividends)
    return book


def _solve(book: Chain, given: ModelFlags, implied_vol: bool, greeks: str | None, **options: Any) -> Any:
    from adaptive.books.chains import invert_chain, price_chain

    market: dict[str, Any] = {
        **book.curves,
        "dividends": book.dividends,
        "future": given.future,
        "escrowed": given.escrowed,
    }
    if implied_vol:
        return invert_chain(book.frame, **market, **options)
    options["greeks"] = greeks.split(",") if greeks else ()
    if book.model or given.heston or given.jump_law:
        return price_chain(book.frame, book.model or _row_models(book, given), **options)
    return price_chain(book.frame, **market, **options)


def _row_models(book: Chain, given: ModelFlags) -> list[Model]:
    """One for each row's own terms. A row for which there is none gets the reason as its status."""
    columns = ["rate", "dividend_yield"] if given.heston else ["rate", "dividend_yield", "vol"]

    @cache
    def model(*values: float) -> Model:
        return given.build(**dict(zip(columns, values, strict=True)) | book.curves, dividends=book.dividends)

    models = []
    status = book.frame["status"].tolist()
    for row, values in enumerate(book.frame[columns].to_numpy().tolist()):
        try:
            models.append(model(*values))
        except InvalidInput as error:
            models.append(model(*[0.0] * len(values)))
            if status[row] == OK:
                missing = [name for name, value in zip(columns, values, strict=True) if math.isnan(value)]
                status[row] = f"{missing[0]} is missing" if missing else with_flags(error)
    book.frame["status"] = status
    return models


def _for_output(results: Any, book: Chain, given: ModelFlags) -> Any:
    """With no number in a column that a curve or a saved model stood for, and with the columns in order."""
    from adaptive.files.chains.read import FIRST_RESULTS

    results["status"] = results["status"].map(with_flags)
    results[["rate", "dividend_yield", "vol"] if book.model else list(book.curves)] = math.nan
    if given.implies_yield:
        expiries = results["expiry"].where(results["expiry"] > 0)
        results["dividend_yield"] = expiries.map(partial(accrued, book.curves["dividend_yield"]), "ignore") / expiries
    # The columns up to `status` keep their places from release to release, so all newer ones go after it.
    read = list(book.frame)
    first = [*read[: read.index("status")], *FIRST_RESULTS, "status", "vol_error"]
    newer = [name for name in results if name not in (*first, *read)]
    return results.reindex(columns=first + newer + read[read.index("status") + 1 :])


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InvalidInput("--scheduler needs Dask", "install adaptive-options[dask]") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InvalidInput(f"--scheduler {scheduler} cannot be reached ({error})", "check the address") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except (OSError, KilledWorker, CancelledError) as error:
            problem = f"the cluster at --scheduler {scheduler} failed ({error!r}); nothing was written"
            raise InvalidInput(problem) from None


def _summary(statuses: list[str], out: Path, seconds: float) -> str:
    wrote = f"Wrote {len(statuses)} options to {out} in {seconds:.1f} s: {statuses.count(OK)} ok"
    return "\n".join([wrote, *tally(statuses)])
