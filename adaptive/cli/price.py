"""`adaptive price`: one contract at one or more spots."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from adaptive.cli import flags
from adaptive.cli.contracts import build
from adaptive.cli.flags import option
from adaptive.cli.surface import read_surface
from adaptive.errors import InvalidInput
from adaptive.inputs.dates import Clock, undated
from adaptive.pricing import single
from adaptive.pricing.options import WORK_LIMIT
from adaptive.pricing.result import Result, table

TIMES = "TIME,TIME"


def price(
    right: Annotated[str, typer.Argument(help="put or call; or payoff, with --points.", show_default=False)],
    spot: Annotated[str, option("One spot, or several with commas.", "Market", metavar="SPOTS")],
    expiry: Annotated[str, option("In years, or a date.", "Contract", metavar="TIME")],
    strike: Annotated[float | None, option("Leave out for a floating Asian or lookback.", "Contract")] = None,
    exercise: Annotated[
        str, option("european (default), american, or Bermudan times.", "Contract", metavar="STYLE")
    ] = "european",
    earliest: Annotated[str | None, option("When an American vests.", "Contract", metavar="TIME")] = None,
    digital: Annotated[
        str | None, option("A digital that pays this amount, or 'asset'.", "Contract", metavar="PAYS")
    ] = None,
    points: Annotated[str | None, option("A piecewise linear payoff.", "Contract", metavar="SPOT:PAYOFF,...")] = None,
    lower: Annotated[float | None, option("Lower barrier.", "Barrier")] = None,
    upper: Annotated[float | None, option("Upper barrier.", "Barrier")] = None,
    knock: Annotated[str | None, option("out (default) or in.", "Barrier", metavar="WORD")] = None,
    rebate: Annotated[float | None, option("Paid at the hit if out, at expiry if in.", "Barrier")] = None,
    monitoring: Annotated[str | None, option("Dates; continuous by default.", "Barrier", metavar=TIMES)] = None,
    window: Annotated[str | None, option("Watched only between these.", "Barrier", metavar="START,END")] = None,
    asian: Annotated[bool, option("On the average.", "Asian and lookback", "--asian")] = False,
    geometric: Annotated[
        bool, option("The average is the geometric mean.", "Asian and lookback", "--geometric")
    ] = False,
    lookback: Annotated[bool, option("On the extreme.", "Asian and lookback", "--lookback")] = False,
    fixings: Annotated[str | None, option("Dates; continuous by default.", "Asian and lookback", metavar=TIMES)] = None,
    average: Annotated[float | None, option("The average so far.", "Asian and lookback")] = None,
    elapsed: Annotated[float | None, option("Years averaged so far.", "Asian and lookback")] = None,
    past_fixings: Annotated[int | None, option("Fixings averaged so far.", "Asian and lookback")] = None,
    extreme: Annotated[float | None, option("The extreme so far; by default the spot.", "Asian and lookback")] = None,
    rate: flags.Rate = None,
    dividend_yield: flags.Yield = None,
    dividend: flags.Dividends = None,
    future: flags.Future = False,
    escrowed: flags.Escrowed = False,
    today: Annotated[
        str | None,
        option("So that any TIME may be a date, as 2026-06-19 or 2026-06-19T16:00.", "Market", metavar="DATE"),
    ] = None,
    day_count: Annotated[str, option("act/365 (default) or act/360.", "Market", metavar="RULE")] = "act/365",
    vol: flags.Vol = None,
    v0: flags.V0 = None,
    kappa: flags.Kappa = None,
    theta: flags.Theta = None,
    xi: flags.Xi = None,
    rho: flags.Rho = None,
    local_vol: Annotated[
        Path | None, option("CSV or xlsx of local volatilities: spots across, times down.", "Model", metavar="FILE")
    ] = None,
    jumps: flags.JumpLaw = None,
    model: flags.ModelFile = None,
    tol: flags.Tol = None,
    variant: Annotated[
        str | None, option("The paper's C1a, C1b, C2, S1a, S1b or S2.", "Method", metavar="NAME")
    ] = None,
    linear_solver: Annotated[
        str | None, option("lines, gmres-ilu, gmres-amg or direct.", "Method", metavar="NAME")
    ] = None,
    local_cap: Annotated[
        str | None, option("Sub-steps in variant 2: 10 (default), or auto.", "Method", metavar="CAP")
    ] = None,
    far_field: Annotated[
        str, option("linear (default), or exact for Han and Wu's.", "Method", metavar="RULE")
    ] = "linear",
    work_limit: Annotated[float, option("In seconds; 60 by default.", "Method")] = WORK_LIMIT,
    greeks: flags.Greeks = None,
    boundary: Annotated[bool, option("Also the exercise region through time.", "Output", "--boundary")] = False,
    as_json: Annotated[bool, option("Print one JSON object.", "Output", "--json")] = False,
    plot: Annotated[Path | None, option("Draw the price, boundary, mesh and steps.", "Output", metavar="FILE")] = None,
) -> None:
    """Price one contract to a tolerance."""
    barrier = {"lower": lower, "upper": upper, "knock": knock, "rebate": rebate, "monitoring": monitoring}
    clock = Clock.of(today, day_count)
    path = {
        "fixings": fixings,
        "average": average,
        "elapsed": elapsed,
        "past_fixings": past_fixings,
        "geometric": geometric or None,
        "extreme": extreme,
    }
    kinds = {"digital": digital, "points": points, "asian": asian or None, "lookback": lookback or None}
    contract = undated(
        build(right, strike, expiry, exercise, earliest, kinds, barrier | {"window": window}, path), clock
    )
    heston, spots = flags.heston_terms(vol, v0, kappa, theta, xi, rho), flags.decimals("--spot", spot)
    if model is not None:
        others: dict[str, Any] = {"--rate": rate, "--dividend-yield": dividend_yield, "--dividend": dividend}
        others |= {"--future": future, "--escrowed": escrowed, "--vol": vol, "--v0": heston}
        dynamics = flags.saved_model(model, clock.today, spots, others | {"--local-vol": local_vol, "--jumps": jumps})
    elif rate is None:
        raise InvalidInput("the rate is never guessed; add --rate, or --model")
    elif (vol is not None or bool(heston)) == (local_vol is not None):
        listed = ", ".join(f"--{name}" for name in flags.HESTON)
        raise InvalidInput(f"give one model: --vol, or --local-vol, or --model, or all of {listed}")
    else:
        market = flags.term("--rate", rate), flags.term("--dividend-yield", dividend_yield) or 0.0
        volatility = flags.term("--vol", vol) if local_vol is None else read_surface(local_vol)
        paid, law = [undated(each, clock) for each in flags.dividends(dividend)], flags.jumps(jumps)
        flags.note_if_unpaid(paid, contract.expiry)
        dynamics = flags.model(heston, *market, volatility, dividends=paid, future=future, escrowed=escrowed, jumps=law)
    # The library checks these words itself.
    choices: dict[str, Any] = {
        "greeks": greeks.split(",") if greeks else (),
        "variant": variant,
        "linear_solver": linear_solver,
        "local_cap": local_cap if local_cap in (None, "auto") else flags.decimal("--local-cap", local_cap or ""),
        "far_field": far_field,
    }
    plot = None if plot is None else flags.plot_file(plot, {"--local-vol": local_vol, "--model": model})
    result = single.price(contract, undated(dynamics, clock), spots, tol, work_limit=work_limit, **choices)
    regions = _regions(result, contract.expiry) if boundary else None
    if as_json:
        print(json.dumps(_as_object(result) | ({} if regions is None else {"boundary": regions})))
    else:
        _show(table(result))
        if regions is not None:
            _show([["time", "exercise region"], *([f"{row['time']:.4g}", _describe(row["region"])] for row in regions)])
    if plot is not None:
        result.plot(plot)


def _show(rows: list[list[str]]) -> None:
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for heading in rows[0]:
        shown.add_column(heading, justify="right", no_wrap=True)
    for row in rows[1:]:
        shown.add_row(*row)
    # A narrow terminal must wrap lines, never drop digits.
    Console(width=10_000, highlight=False).print(shown)


def _as_object(result: Result[Any]) -> dict[str, Any]:
    lists = {name: getattr(result, name).tolist() for name in ("spot", "price", "error", *result.greek_errors)}
    return lists | {
        "greek_errors": {name: errors.tolist() for name, errors in result.greek_errors.items()},
        "stats": asdict(result.stats),
    }


def _regions(result: Result[Any], expiry: float) -> list[dict[str, Any]]:
    """The region at ten even times and on each exercise or dividend date. JSON has no infinity, so that is null."""
    found = result.boundary
    times = (
        []
        if found is None
        else sorted({*np.round(expiry * np.arange(10) / 10, 10).tolist(), *np.round(found.dates, 10).tolist()})
    )
    return [
        {"time": time, "region": [[low, high if high < np.inf else None] for low, high in found.region(time)]}
        for time in times
        if found
    ]


def _describe(region: list[list[Any]]) -> str:
    spans = (f"{low:.4g} and above" if high is None else f"{low:.4g} to {high:.4g}" for low, high in region)
    return ", ".join(spans) or "none"
