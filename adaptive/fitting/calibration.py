"""`calibrate`: from a chain's quotes to a model."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from adaptive.books.frames import with_years
from adaptive.books.running.executors import executor_or_threads
from adaptive.books.running.progress import shown
from adaptive.errors import OK, InvalidInput
from adaptive.fitting.carry import carry_of
from adaptive.fitting.parametric import PARAMETERS, Parametric, given_values, heston_sketch
from adaptive.fitting.quotes import at_zero_rates, inverted, usable_quotes
from adaptive.fitting.result import Fit
from adaptive.fitting.rounds import CLEAR_OF_ERROR, Family, Fitted, in_rounds
from adaptive.fitting.surface import Surface, surface_sketch
from adaptive.fitting.targets import FAINTEST_VALUE, Targets
from adaptive.inputs.checks import word
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.market import Curve, Dividend
from adaptive.inputs.models import BlackScholes, Heston

FAMILIES = {"heston": "Heston", "bates": "Bates", "local-vol": "Local volatility"}
USUAL_STAGES = 6  # the carry, the quotes' volatilities, three rounds and the table


def calibrate(
    chain: pd.DataFrame,
    family: Literal["heston", "bates", "local-vol"],
    rate: float | Curve,
    dividend_yield: float | Curve | None = None,
    dividends: Sequence[Dividend] = (),
    *,
    start: Mapping[str, float] | Heston | None = None,
    fixed: Mapping[str, float] | None = None,
    executor: Executor | None = None,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Fit:
    """The model of a `family` that best matches the quotes, with their own exercise and these `dividends`.

    `chain` is as in `invert_chain`, of one underlying on one day. A `dividend_yield` of None is implied from it. Misses
    are measured in volatility, and weighted by the spread if there is one. No guess is needed, but `start` and `fixed`
    may give parameters by name. A fit that does not converge raises ToleranceNotMet. `today` is as in `price`.
    """
    kind, clock = word("family", family, FAMILIES), Clock.of(today, day_count)
    if kind in PARAMETERS:
        given = given_values(kind, "start", start), given_values(kind, "fixed", fixed)
    elif start or fixed:
        field = "start" if start else "fixed"
        raise InvalidInput(f"{field} names parameters, and 'local-vol' has none", "leave it out", field, start or fixed)
    market = BlackScholes(rate, 0.0, 0.0 if dividend_yield is None else dividend_yield, dividends)
    market, chain = undated(market, clock), with_years(chain, clock)
    quotes = usable_quotes(chain, market)
    quotes.require(1, "a fit")
    with executor_or_threads(executor) as pool, shown("Fitting", USUAL_STAGES) as progress:
        if dividend_yield is None:
            carry = carry_of(quotes, market, pool, heston_sketch if kind in PARAMETERS else surface_sketch)
            market = replace(market, dividend_yield=carry.curve)
            unmatched = np.isin(quotes.terms, carry.unmatched)
            quotes = quotes.without(unmatched, "no yield makes the puts and calls of its expiry agree")
        progress(1)
        targets = Targets.of(quotes, market, pool)
        progress(1)
        models = Parametric(targets, kind, *given) if kind in PARAMETERS else Surface(targets)
        return _report(chain, FAMILIES[kind], models, in_rounds(models, pool, progress), pool)


def _report(chain: pd.DataFrame, name: str, family: Family, fitted: Fitted, executor: Executor) -> Fit:
    targets, quotes = family.targets, family.targets.quotes
    least = np.maximum(CLEAR_OF_ERROR * fitted.errors, FAINTEST_VALUE * (quotes.rows["quote"] - targets.floors))
    clear = np.where(fitted.prices - targets.floors > least, fitted.prices, np.nan)
    exact = inverted(quotes.rows, clear, targets.market, executor, fitted.vols)[0]["implied_vol"]
    vols, flat = np.where(np.isnan(exact), fitted.vols, exact), at_zero_rates(quotes.rows, targets.market)[0]
    results = {
        "rate": flat["rate"],
        "dividend_yield": flat["dividend_yield"],
        "forward": targets.moneyness * flat["strike"],
        "implied_vol": targets.vols,
        "model_vol": vols,
        "model_price": fitted.prices,
        "model_error": fitted.errors,
    }
    columns = pd.DataFrame(results, index=quotes.places).reindex(range(len(chain)))
    table = chain.drop(columns=[*results, "status"], errors="ignore")
    table = table.assign(**{column: columns[column].to_numpy() for column in results}, status=quotes.status)

    misses, sided = vols - targets.vols, np.isfinite(quotes.bids)
    within = (quotes.bids <= fitted.prices) & (fitted.prices <= quotes.asks)
    if (share := np.mean(np.abs(misses) > np.maximum(family.poor * targets.vols, 2 * targets.widths))) > 1 / 4:
        warnings.warn(
            f"the fit is poor: it misses {share:.0%} of the quotes by over {family.poor:.0%} of their volatility; "
            "check the quotes, the spot, the rate and the dividends, or try another family",
            stacklevel=3,
        )
    drawn = table[quotes.status == OK]
    if sided.any():
        bands = {"bid_vol": quotes.bids, "ask_vol": quotes.asks}
        drawn = drawn.assign(**{side: np.where(sided, targets.vols_at(at), np.nan) for side, at in bands.items()})
    dates = drawn["quote_date"].dropna().tolist() if "quote_date" in drawn else []
    return Fit(
        fitted.model,
        table,
        float(np.sqrt(np.mean(misses**2))),
        float(within[sided].mean()) if sided.any() else None,
        family.parameters(fitted.model, misses),
        quotes.spot,
        str(dates[0])[:10] if dates else None,
        name,
        drawn,
    )
