"""`adaptive chain`: prices or implied volatilities for every row of a file."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from adaptive.books.reasons import tally
from adaptive.cli import chain_file, flags
from adaptive.cli.flags import option
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.checks import number, word
from adaptive.inputs.contracts import STYLES
from adaptive.inputs.dates import undated
from adaptive.inputs.market import Curve, accrued
from adaptive.inputs.models import Model

CONNECT_SECONDS = 10
_YIELD = "Continuous dividend yield, or `implied` by the puts and calls; 0 by default." + flags.CURVE


def chain(
    file: chain_file.File,
    out: Annotated[Path, option("The CSV or xlsx to write.", "Output", metavar="FILE")],
    implied_vol: Annotated[bool, option("Invert the quotes instead of pricing.", "Model", "--implied-vol")] = False,
    exercise: chain_file.Exercise = None,
    spot: chain_file.Spot = None,
    date: chain_file.Date = None,
    rate: flags.Rate = None,
    dividend_yield: Annotated[str | None, option(_YIELD, "Market", metavar="RATE")] = None,
    dividend: flags.Dividends = None,
    vol: flags.Vol = None,
    v0: flags.V0 = None,
    kappa: flags.Kappa = None,
    theta: flags.Theta = None,
    xi: flags.Xi = None,
    rho: flags.Rho = None,
    tol: flags.Tol = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", "Method", metavar="ADDRESS")] = None,
    dayfirst: chain_file.DayFirst = None,
    decimal: chain_file.DecimalMark = None,
    encoding: chain_file.Encoding = None,
    plot: Annotated[Path | None, option("Draw the smiles, or the prices.", "Output", metavar="FILE")] = None,
    expiry: chain_file.Expiry = None,
    expiry_time: chain_file.ExpiryTime = None,
    column: chain_file.Columns = None,
    overrides: chain_file.Overrides = None,
    future: flags.Future = False,
    escrowed: flags.Escrowed = False,
    jumps: flags.JumpLaw = None,
    model: flags.ModelFile = None,
    greeks: flags.Greeks = None,
) -> None:
    """Price or invert every option in a chain file. Flags supply what the file lacks."""
    from adaptive.books.chains import invert_chain, price_chain
    from adaptive.files import check_destination, write_chain

    started = time.perf_counter()
    heston, paid = flags.heston_terms(vol, v0, kappa, theta, xi, rho), flags.dividends(dividend)
    law, implied = flags.jumps(jumps), dividend_yield == "implied"
    if implied and (future or escrowed):
        raise InvalidInput("--dividend-yield implied cannot go with --future or --escrowed; drop one")
    if implied_vol and (heston or law or vol is not None):
        raise InvalidInput(
            "--implied-vol finds the volatility, so it cannot go with --vol, --jumps or the Heston flags"
        )
    if implied_vol and greeks:
        raise InvalidInput("--greeks cannot go with --implied-vol, which writes vega by itself; drop one")
    wanted: Any = greeks.split(",") if greeks else ()
    terms = {
        "rate": flags.term("--rate", rate),
        "dividend_yield": None if implied else flags.term("--dividend-yield", dividend_yield),
        "vol": flags.term("--vol", vol),
    }
    conventions: dict[str, Any] = {"dividends": paid, "future": future, "escrowed": escrowed}
    flags.model(heston, *(term or 0.0 for term in terms.values()), **conventions)  # a bad flag fails once, not by row
    tol = None if tol is None else number("--tol", tol, 1e-300, math.inf)
    for source in filter(None, (file, model)):
        check_destination(source, out)
    plot = None if plot is None else flags.plot_file(plot, {"the input file": file, "--out": out, "--model": model})

    lacking = {"spot": spot, "date": date, "expiry": expiry, "expiry_time": expiry_time}
    frame = chain_file.read(file, column, overrides, dayfirst=dayfirst, decimal=decimal, encoding=encoding, **lacking)
    clock = chain_file.clock(frame, date, expiry_time)
    conventions["dividends"] = paid = tuple(undated(each, clock) for each in paid)
    flags.note_if_unpaid(paid, frame["expiry"].max())
    curves: dict[str, Any] = {name: undated(term, clock) for name, term in terms.items() if isinstance(term, Curve)}
    saved = None
    if model is not None:
        others: dict[str, Any] = {"--rate": rate, "--dividend-yield": dividend_yield, "--dividend": paid}
        others |= {"--vol": vol, "--v0": heston, "--future": future, "--escrowed": escrowed, "--jumps": law}
        spots = frame["spot"].dropna().unique().tolist()
        saved = flags.saved_model(model, clock.today, spots, others | {"--implied-vol": implied_vol})
        curves, paid = {"rate": saved.rate, "dividend_yield": saved.payout}, tuple(saved.dividends)
    needs = () if saved else ("rate", *["quote"] * (implied_vol or implied), *["vol"] * (not (implied_vol or heston)))
    chain_file.fill(frame, terms | {"exercise": exercise and word("--exercise", exercise, STYLES)})
    frame["dividend_yield"] = frame["dividend_yield"].fillna(0.0)
    chain_file.require(frame, ("exercise", "spot", *needs))
    if implied:
        from adaptive.fitting.carry import imply_carry

        curves["dividend_yield"] = imply_carry(frame, curves.get("rate") or chain_file.one_term(frame, "rate"), paid)

    def row_model(*own: float) -> Model:
        market = dict(zip(terms, own, strict=False)) | curves
        return flags.model(heston, **{"vol": None} | market, **conventions, jumps=law)

    with _executor(scheduler) as executor:
        if implied_vol:
            worked = invert_chain(frame, **curves, **conventions, tol=tol, executor=executor)
        elif saved or heston or law:
            models = saved or _row_models(frame, list(terms)[: 2 if heston else 3], cache(row_model))
            worked = price_chain(frame, models, tol=tol, greeks=wanted, executor=executor)
        else:
            worked = price_chain(frame, **curves, **conventions, tol=tol, greeks=wanted, executor=executor)
    worked[list(terms if saved else curves)] = math.nan
    if implied:
        expiries = worked["expiry"].where(worked["expiry"] > 0)
        worked["dividend_yield"] = expiries.map(partial(accrued, curves["dividend_yield"]), "ignore") / expiries
    write_chain(_in_order(worked, list(frame)), out)
    print(_summary(worked["status"].tolist(), out, time.perf_counter() - started))
    if plot is not None:
        from adaptive.pricing.smiles import draw_smiles

        worked = worked.assign(forward=worked["spot"]) if future else worked
        draw_smiles(worked, "implied_vol" if implied_vol else "price", plot, curves, paid)


def _row_models(frame: Any, columns: list[str], model: Callable[..., Model]) -> list[Model]:
    """One for each row's own `columns`. A row for which there is none gets the reason as its status."""
    models, status = [], frame["status"].tolist()
    for row, own in enumerate(frame[columns].to_numpy().tolist()):
        try:
            models.append(model(*own))
        except InvalidInput as error:
            models.append(model(*[0.0] * len(own)))
            if status[row] == OK:
                missing = [name for name, value in zip(columns, own, strict=True) if math.isnan(value)]
                status[row] = f"{missing[0]} is missing" if missing else str(error)
    frame["status"] = status
    return models


def _in_order(worked: Any, read: list[str]) -> Any:
    """The columns up to `status` keep their places from release to release, so all newer ones go after it."""
    from adaptive.files.chains.read import FIRST_RESULTS

    first = [*read[: read.index("status")], *FIRST_RESULTS, "status"]
    results = ["vol_error", *(name for name in worked if name not in ("vol_error", *first, *read))]
    return worked.reindex(columns=first + results + read[read.index("status") + 1 :])


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InvalidInput("--scheduler needs Dask; install adaptive-options[dask]") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InvalidInput(f"--scheduler {scheduler} cannot be reached ({error}); check the address") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except (OSError, KilledWorker, CancelledError) as error:
            raise InvalidInput(
                f"the cluster at --scheduler {scheduler} failed ({error!r}); nothing was written"
            ) from None


def _summary(statuses: list[str], out: Path, seconds: float) -> str:
    wrote = f"Wrote {len(statuses)} options to {out} in {seconds:.1f} s: {statuses.count(OK)} ok"
    return "\n".join([wrote, *tally(statuses)])
