"""`adaptive price`: one contract at one or more spots."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from adaptive.cli import flags
from adaptive.cli.contracts import ContractFlags
from adaptive.cli.flags import option
from adaptive.cli.models import HESTON, ModelFlags, beside_saved_model, saved_model, term
from adaptive.errors import InvalidInput
from adaptive.inputs.dates import Clock, undated
from adaptive.inputs.models import Model
from adaptive.inputs.vol_grid import VolGrid
from adaptive.pricing import single
from adaptive.pricing.options import WORK_LIMIT
from adaptive.pricing.result import Result, table


@flags.grouped
def price(
    spot: Annotated[str, option("One spot, or several with commas.", "Market", metavar="SPOTS")],
    terms: ContractFlags,
    given: ModelFlags,
    today: Annotated[
        str | None,
        option("So that any TIME may be a date, as 2026-06-19 or 2026-06-19T16:00.", "Market", metavar="DATE"),
    ] = None,
    day_count: Annotated[str, option("act/365 (default) or act/360.", "Market", metavar="RULE")] = "act/365",
    local_vol: Annotated[
        Path | None, option("CSV or xlsx of local volatilities: spots across, times down.", "Model", metavar="FILE")
    ] = None,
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
    clock = Clock.of(today, day_count)
    contract = undated(terms.build(), clock)
    spots = flags.decimals("--spot", spot)
    model = _model(given, local_vol, clock, spots, contract.expiry)
    # The library checks these words itself.
    choices: dict[str, Any] = {
        "greeks": greeks.split(",") if greeks else (),
        "variant": variant,
        "linear_solver": linear_solver,
        "local_cap": local_cap if local_cap in (None, "auto") else flags.decimal("--local-cap", local_cap or ""),
        "far_field": far_field,
    }
    plot = flags.plot_file(plot, {"--local-vol": local_vol, "--model": given.model})
    result = single.price(contract, undated(model, clock), spots, tol, work_limit=work_limit, **choices)
    regions = _regions(result, contract.expiry) if boundary else None
    if as_json:
        print(json.dumps(_as_object(result) | ({} if regions is None else {"boundary": regions})))
    else:
        _show(table(result))
        if regions is not None:
            _show([["time", "exercise region"], *([f"{row['time']:.4g}", _describe(row["region"])] for row in regions)])
    if plot is not None:
        result.plot(plot)


def _model(given: ModelFlags, local_vol: Path | None, clock: Clock, spots: list[float], expiry: float) -> Model:
    if given.model and local_vol:
        raise beside_saved_model("local_vol")
    if given.model:
        return saved_model(given.model, clock.today, spots)
    if given.rate is None:
        raise InvalidInput("the rate is never guessed", "add --rate, or --model")
    if (given.vol is not None or bool(given.heston)) == (local_vol is not None):
        listed = ", ".join(f"--{name}" for name in HESTON)
        raise InvalidInput(f"give one model: --vol, or --local-vol, or --model, or all of {listed}")
    return given.build(
        rate=term("rate", given.rate),
        dividend_yield=term("dividend_yield", given.dividend_yield) or 0.0,
        vol=_grid(local_vol) if local_vol else term("vol", given.vol),
        dividends=given.dividends_on(clock, expiry),
    )


def _grid(path: Path) -> VolGrid:
    from adaptive.files.grid import read_grid  # pandas is slow to import

    try:
        return read_grid(path)
    except InvalidInput as error:
        raise error.within(f"--local-vol {path}: ") from None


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
    if found is None:
        return []
    times = sorted({*np.round(expiry * np.arange(10) / 10, 10).tolist(), *np.round(found.dates, 10).tolist()})
    return [
        {"time": time, "region": [[low, high if high < np.inf else None] for low, high in found.region(time)]}
        for time in times
    ]


def _describe(region: list[list[Any]]) -> str:
    spans = (f"{low:.4g} and above" if high is None else f"{low:.4g} to {high:.4g}" for low, high in region)
    return ", ".join(spans) or "none"
