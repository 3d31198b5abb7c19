"""From a chain's DataFrame to checked rows, and back with results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive.books.many import MAX_CONTRACTS, one_each
from adaptive.books.running.columns import ROW, Indices, Rows
from adaptive.errors import OK, InvalidInput, argument
from adaptive.inputs.checks import LARGEST, MAX_VOL, MAX_YEARS, SMALLEST, amount, refuse, word
from adaptive.inputs.contracts import NO_TIME, STYLES, Vanilla, right_of
from adaptive.inputs.dates import NO_CLOCK, Clock, moment, undated, when
from adaptive.inputs.market import Curve
from adaptive.inputs.models import MAX_RATE, BlackScholes, Model
from adaptive.pricing.options import ON_REQUEST
from adaptive.problems import posing
from adaptive.problems.market.dividends import drops
from adaptive.problems.market.dynamics import kind_of
from estimators import Array, Mask

SAMPLE = 1000  # cells in which to look for a date
RANGES = {
    "strike": (SMALLEST, LARGEST),
    "spot": (SMALLEST, LARGEST),
    "expiry": (0.0, MAX_YEARS),
    "rate": (-MAX_RATE, MAX_RATE),
    "dividend_yield": (-MAX_RATE, MAX_RATE),
    "vol": (0.0, MAX_VOL),
}
REMEDIES = {
    "exercise": "add one, as with chain.assign(exercise='american')",
    "rate": "add one, or give rate=",
    "vol": "add one, or give vol= or a model",
    "quote": "add one, or the columns bid and ask",
}


def _is_date(cell: Any) -> bool:
    try:
        return moment("expiry", cell) is not None
    except InvalidInput:
        return False


def _surely_pair(rows: Rows, model: Model) -> Mask:
    """The rows that `posing` would certainly accept."""
    kind_of(model)
    terms = [term.values if isinstance(term, Curve) else (term,) for term in (model.rate, model.dividend_yield)]
    rates = np.abs(np.concatenate(terms)).max() + np.maximum(np.abs(rows["rate"]), np.abs(rows["dividend_yield"]))
    near = (rows["spot"] < posing.MONEYNESS / 2 * rows["strike"]) & (
        rows["strike"] < posing.MONEYNESS / 2 * rows["spot"]
    )
    near &= rates * rows["expiry"] < posing.MOST_INTEREST
    if model.future:
        near &= rows["dividend_yield"] == 0
    if model.escrowed:
        owed = drops(model, rows["expiry"][near].max(initial=0.0), 1.0).values()
        most = sum(drop.cash for drop in owed) / math.prod(drop.kept for drop in owed)
        near &= rows["spot"] * np.exp(-2 * rates * rows["expiry"]) > most
    return near


def with_years(chain: Any, clock: Clock) -> Any:
    """The chain with any dates of expiry as years, and a `status` for those that have none."""
    if clock.today is None:
        return chain
    sheet = Sheet(chain, clock)
    years = sheet.numbers("expiry")
    return sheet.with_results({}, {}).assign(expiry=years)


class Sheet:
    """A chain on its way through. Columns are checked as arrays, and only a suspect row is made into objects."""

    def __init__(self, chain: Any, clock: Clock = NO_CLOCK) -> None:
        if not isinstance(chain, pd.DataFrame):
            raise refuse("chain", chain, "a DataFrame, as read_chain returns; for a list of contracts use price_many")
        if len(chain) > MAX_CONTRACTS:
            raise InvalidInput(f"chain must have at most {MAX_CONTRACTS} rows, not {len(chain)}", "split it", "chain")
        if chain.columns.has_duplicates:
            name = chain.columns[chain.columns.duplicated()][0]
            raise InvalidInput(f"chain has two columns named {name!r}", "drop one", "chain", name)
        self._chain = chain
        self._own = ["strike", "expiry", "spot"]
        self.clock = clock
        self._reasons: dict[int, str] = {}
        self.valid: Indices = np.arange(len(chain))
        if "status" in chain:
            faulty = np.flatnonzero((chain["status"].notna() & (chain["status"] != OK)).to_numpy(bool, na_value=False))
            self._reasons = dict(zip(faulty.tolist(), map(str, chain["status"].iloc[faulty]), strict=True))

    def column(self, name: str) -> pd.Series:
        if name not in self._chain or (len(self._chain) > len(self._reasons) and self._is_empty(name)):
            raise InvalidInput(f"chain has no {name} column, or it is empty", REMEDIES.get(name, "add one"), name)
        return self._chain[name]

    def numbers(self, name: str, default: float | None = None) -> Array:
        """NaN where a cell is not a number. With a `default`, the column may be absent."""
        if default is not None and (name not in self._chain or self._is_empty(name)):
            return np.full(len(self._chain), default)
        column = self.column(name)
        if name == "expiry" and column.dtype.kind in "MOT" and any(map(_is_date, column.dropna().head(SAMPLE))):
            return self._lives(column)
        if column.dtype.kind in "mMb":
            raise refuse(f"the {name} column", str(column.dtype), "plain numbers (times are in years)")
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)

    def quotes(self) -> Array:
        if "quote" not in self._chain and {"bid", "ask"} <= set(self._chain):
            bids, asks = self.numbers("bid"), self.numbers("ask")
            for row in np.flatnonzero(bids > asks).tolist():
                self._reasons.setdefault(row, f"bid {bids[row]:g} is above ask {asks[row]:g}")
            return (bids + asks) / 2
        return self.numbers("quote")

    def tolerances(self, tol: Any) -> Array:
        return one_each("tol", tol, len(self._chain), 1e-300, np.inf)[self.valid]

    def market(self, terms: dict[str, float | Curve | None], **rest: Any) -> BlackScholes:
        """What all rows share. Each takes the `terms` that are None from its own columns."""
        self._own += [name for name, term in terms.items() if term is None]
        shared: dict[str, Any] = {name: 0.0 if term is None else term for name, term in terms.items()}
        return undated(BlackScholes(**rest | shared), self.clock)

    def valid_rows(self, model: Model | Sequence[Model]) -> Rows:
        """The rows that can be priced, which are then those in `valid`. The others get their reasons."""
        rows = np.zeros(len(self._chain), ROW)
        signs = self._words("right", lambda cell: 1.0 if right_of(cell) == "call" else -1.0)
        american = self._words("exercise", lambda cell: word("exercise", cell, STYLES) == "american")
        rows["sign"] = signs
        rows["american"] = american > 0
        fine = np.isfinite(signs + american)
        for name in self._own:
            rows[name] = values = self.numbers(name, 0.0 if name == "dividend_yield" else None)
            fine &= (RANGES[name][0] <= values) & (values <= RANGES[name][1])
        rows["expiry"][np.abs(rows["expiry"]) <= NO_TIME] = 0.0
        fine &= _surely_pair(rows, model) if isinstance(model, Model) else False
        for row in np.flatnonzero(~fine).tolist():
            if row not in self._reasons and (fault := self._fault(row, rows[row], model)):
                self._reasons[row] = fault
        if not self._reasons:
            return rows
        self.valid = np.setdiff1d(self.valid, list(self._reasons), assume_unique=True)
        return rows[self.valid]

    def with_results(
        self, results: dict[str, Array], reasons: dict[int, str], regardless: dict[str, Array] | None = None
    ) -> pd.DataFrame:
        """The chain with columns for the valid rows. Those with `reasons` keep only what holds `regardless`."""
        columns = {}
        failed = self.valid[list(reasons)]
        for name, values in (results | (regardless or {})).items():
            columns[name] = column = np.full(len(self._chain), np.nan)
            column[self.valid if self._reasons else slice(None)] = values
            column[failed if name in results else []] = np.nan
        reasons = self._reasons | dict(zip(failed.tolist(), reasons.values(), strict=True))
        codes = np.zeros(len(self._chain), np.intp)
        codes[list(reasons)] = np.arange(1, len(reasons) + 1)
        status = pd.Series([OK, *reasons.values()]).array.take(codes)
        # Greeks from an earlier run, which are known by their errors, would pass for those of the new prices.
        stale = [(name, f"{name}_error") for name in ON_REQUEST if results and f"{name}_error" in self._chain]
        kept = self._chain.drop(columns=[*columns, *sum(stale, ()), "status"], errors="ignore")
        return kept.assign(**columns, status=status)

    def _lives(self, expiries: pd.Series) -> Array:
        """Years to each date. A row that has none gets the reason."""
        if self.clock.today is None:
            remedy = "give " + argument("today", ...)
            raise InvalidInput("the expiry column has dates, and today is never guessed", remedy, "expiry")
        codes, distinct = pd.factorize(expiries)
        lives = np.full(len(distinct) + 1, np.nan)
        faults = {}
        for code, cell in enumerate(distinct):
            try:
                lives[code] = self.clock.life(when("expiry", cell, 0.0, MAX_YEARS))
            except InvalidInput as error:
                faults[code] = error.args[0]
        for row in np.flatnonzero(np.isin(codes, list(faults))).tolist():
            self._reasons.setdefault(row, faults[codes[row]])
        return lives[codes]

    def _is_empty(self, name: str) -> bool:
        column = self._chain[name]
        return bool(column.iloc[:1].isna().all() and column.isna().all())

    def _words(self, name: str, meaning: Any) -> Array:
        """Each cell's `meaning`, or NaN if it has none."""
        try:
            codes, distinct = pd.factorize(self.column(name))
        except TypeError:  # a list in a cell
            codes, distinct = pd.factorize(self.column(name).map(str))
        meanings = np.full(len(distinct) + 1, np.nan)
        for index, cell in enumerate(distinct):
            with suppress(InvalidInput):
                meanings[index] = meaning(cell)
        return meanings[codes]

    def _fault(self, index: int, row: np.void, model: Model | Sequence[Model]) -> str:
        cells = {}
        for name in ("right", "exercise", *self._own):
            cell = self._chain[name].iat[index] if name in ("right", "exercise") or np.isnan(row[name]) else row[name]
            if np.ndim(cell) == 0 and pd.isna(cell):
                return f"{name} is missing"
            cells[name] = cell.item() if isinstance(cell, np.generic) else cell
        try:
            style = word("exercise", cells.pop("exercise"), STYLES)
            contract = Vanilla(cells.pop("right"), cells.pop("strike"), cells.pop("expiry"), style)  # type: ignore[arg-type]
            spot = amount("spot", cells.pop("spot"))
            its_model = model if isinstance(model, Model) else model[index]
            its_model = replace(its_model, **cells) if cells else its_model  # type: ignore[type-var]
            posing.check_pairing(contract, its_model)
            posing.check_spots(contract, its_model, (spot,))
        except InvalidInput as error:
            return error.args[0]
        return ""
