"""`imply_carry`: the yield at which each expiry's puts and calls agree.

Parity, C - P = D (F - K), gives the forward of European options. American ones have no parity, so Newton's method then
moves each forward until the put and the call at one strike have the same volatility. They should not quite: the
premium for early exercise depends on the skew and the term structure. A rough fit of a model gives the gap to allow.
"""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from adaptive.books.frames import with_years
from adaptive.books.lognormal import black
from adaptive.books.routing import price_columns
from adaptive.books.running.columns import Indices, Rows
from adaptive.books.running.executors import Run, executor_or_threads
from adaptive.errors import InvalidInput, argument
from adaptive.fitting.parametric import DIFFUSION, heston_sketch
from adaptive.fitting.quotes import Quotes, forwards, inverted, outlook, usable_quotes
from adaptive.fitting.targets import Targets
from adaptive.inputs.dates import Clock, Date, DayCount, undated
from adaptive.inputs.market import Curve, Dividend, accrued
from adaptive.inputs.models import MAX_RATE, BlackScholes, Model
from estimators import Array, Mask

# Strikes that vote on a forward: those within this many standard deviations, or else the nearest. A median of five
# survives two stale quotes, and more than nine cost time and gain nothing.
VOTING_RANGE, FEWEST_VOTES, MOST_VOTES = 0.5, 5, 9
MUTE = 0.95  # an option whose price is this much exercise value says nothing of the forward
SECANT_RANGE = 0.5, 4.0  # of Newton's step; outside it a secant is reading noise
SETTLED_FORWARD, MOST_MOVES = 1e-5, 40  # a tenth of a basis point is well inside any quote
# The spot is suspect if the first forward is off the later trend by more than a usual move between closing bells, and
# by more in a year than borrowing all but the scarcest shares costs.
STALE_GAP, STALE_YIELD = 1e-3, 0.1
SAMPLE_RANGE = 1.5  # standard deviations: the part of the smile where options near the money are exercised
GAP_ACCURACY = 1e-3  # of volatility; true errors are about a tenth of it, a basis point or so of the forward


class Carry(NamedTuple):
    curve: Curve
    unmatched: list[float]  # the expiries at which no yield makes puts and calls agree


def imply_carry(
    chain: pd.DataFrame,
    rate: float | Curve,
    dividends: Sequence[Dividend] = (),
    *,
    today: Date | None = None,
    day_count: DayCount = "act/365",
) -> Curve:
    """The dividend yields, borrow included, that the chain's puts and calls imply, beside any `dividends` given.

    The curve has a time for each expiry at which some strike has both rights quoted. `chain` is as in `invert_chain`,
    of one underlying on one day. It warns if the first expiry's forward says that the spot is stale.
    """
    clock = Clock.of(today, day_count)
    market, chain = undated(BlackScholes(rate, 0.0, 0.0, dividends), clock), with_years(chain, clock)
    with executor_or_threads(None) as pool:
        return carry_of(usable_quotes(chain, market), market, pool, heston_sketch).curve


def carry_of(quotes: Quotes, market: BlackScholes, executor: Executor, roughly: Callable[[Targets], Model]) -> Carry:
    """`roughly` fits the model that gives the gaps."""
    paired = _pairs(quotes)
    smiles, starts = zip(*(_voters(pairs, market) for pairs in paired.values()), strict=True)
    times = np.array(list(paired))
    search = _Search(smiles, times, np.array(starts), market, executor)
    search.settle()
    if any(pairs["american"].any() for pairs in smiles):
        sample = _sample(quotes, replace(market, dividend_yield=search.curve), executor)
        if len(sample.quotes) > len(DIFFUSION):  # fewer cannot be fitted
            search.allow_for(roughly(sample))
            search.settle()
    curve = search.curve
    _warn_if_stale(times, search.payouts, quotes.spot)
    unmatched = times[~search.live].tolist()
    if unmatched:
        listed = ", ".join(f"{time:.4g}" for time in unmatched)
        warnings.warn(f"no yield makes puts and calls agree at expiry {listed}; the curve leaves it out", stacklevel=3)
    return Carry(curve, unmatched)


def _pairs(quotes: Quotes) -> dict[float, Rows]:
    """For each expiry that has any, a line of puts over a line of the calls with the same strikes."""
    keys = quotes.keys()
    rows, terms, keys = (each[~keys.duplicated()] for each in (quotes.rows, quotes.terms, keys))
    calls = keys.get_indexer(pd.MultiIndex.from_arrays([terms, rows["strike"], np.ones(len(rows))]))
    puts = np.flatnonzero((rows["sign"] < 0) & (calls >= 0))
    if not len(puts):
        quotes.require(1, "implying the carry")
        problem = "chain has no strike with both a put and a call quoted, so it implies no carry"
        raise InvalidInput(problem, "give a " + argument("dividend_yield"))
    puts = puts[np.argsort(rows["strike"][puts])]
    return {term: rows[np.array([puts, calls[puts]])[:, terms[puts] == term]] for term in np.unique(terms[puts])}


def _voters(pairs: Rows, market: BlackScholes) -> tuple[Rows, float]:
    """The pairs near the money, and the yield times the expiry that parity gives on them."""
    exercised = pairs["american"] * pairs["sign"] * (pairs["spot"] - pairs["strike"]) > MUTE * pairs["quote"]
    pairs = pairs if exercised.any(axis=0).all() else pairs[:, ~exercised.any(axis=0)]
    (puts, calls), strikes, expiry = pairs["quote"], pairs["strike"][0], float(np.median(pairs["expiry"]))
    discount = np.exp(-accrued(market.rate, expiry))
    votes = strikes + (calls - puts) / discount
    nearest = np.argsort(np.abs(np.log(strikes / pairs["spot"][0])))[:MOST_VOTES]
    nearest = np.argsort(np.abs(strikes - np.median(votes[nearest])))[:FEWEST_VOTES]
    forward, bare = np.median(votes[nearest]), np.median(forwards(pairs[0], market))
    if not (forward > 0 and bare > 0):
        raise InvalidInput(
            f"the forward at expiry {expiry:.4g} is {forward:.6g} by the quotes and {bare:.6g} by the spot less "
            "dividends, but must be above zero",
            "check the units of the quotes and the dividends",
        )
    spread = np.sqrt(np.pi / 2) * np.median((puts + calls)[nearest]) / (discount * forward)  # from the straddle
    # Early exercise is worth least at strikes near the spot, not the forward.
    centre = np.clip(np.log(np.median(pairs["spot"]) / forward), -spread, spread)
    distances = np.abs(np.log(strikes / forward) - centre)
    near = np.sort(np.argsort(distances)[: max(FEWEST_VOTES, (distances < VOTING_RANGE * spread).sum())])
    return pairs[:, _thinned(near)], float(np.log(bare / forward))


class _Search:
    """Newton's method on each expiry's `payouts`, its yield times its time. One that has none ceases to be `live`."""

    def __init__(
        self, smiles: Sequence[Rows], times: Array, payouts: Array, bare: BlackScholes, pool: Executor
    ) -> None:
        self.payouts, self._times, self._bare, self._pool = payouts, times, bare, pool
        self.live = np.abs(payouts) < MAX_RATE * times
        self._pairs = np.concatenate(smiles, axis=1)
        self._smile = np.repeat(np.arange(len(smiles)), [pairs.shape[1] for pairs in smiles])
        self._vols, self._vegas = np.full((2, *self._pairs.shape), np.nan)
        self._gaps = np.zeros(len(times))

    @property
    def curve(self) -> Curve:
        if not self.live.any():
            forward = forwards(self._pairs[0, :1], self._bare)[0] * np.exp(-self.payouts[0])
            raise InvalidInput(
                f"no dividend_yield within ±{MAX_RATE:g} makes the chain's puts and calls agree",
                f"check the spot, {self._pairs['spot'][0, 0]:g}, against the first forward, about {forward:.6g}",
            )
        return Curve(self._times[self.live], (self.payouts / self._times)[self.live])

    def settle(self) -> None:
        """Each root is kept between `low` and `high`, and a step that would leave them halves them instead."""
        low, high = np.full((2, len(self._times)), [[-np.inf], [np.inf]])
        moving, (boosts, before, steps) = self.live.copy(), np.full((3, len(self._times)), np.nan)
        for _ in range(MOST_MOVES):
            if not moving.any():
                return
            moves = self._moves(moving)
            lost = moving & np.isnan(moves)  # no pair has volatilities, so the last step went too far
            low = np.where((moves > 0) | (lost & (steps < 0)), self.payouts, low)
            high = np.where((moves < 0) | (lost & (steps > 0)), self.payouts, high)
            # Delta overstates what a yield does to an option that may be exercised early. A secant corrects that.
            with np.errstate(all="ignore"):
                boosts = np.nan_to_num(np.clip(boosts * before / (before - moves), *SECANT_RANGE), nan=1.0)
                moved = self.payouts + boosts * moves
                moved = np.where((low <= moved) & (moved <= high), moved, (low + high) / 2)
            self.live &= ~moving | (np.abs(moved) < MAX_RATE * self._times)
            moving &= self.live
            steps, before = np.where(moving, moved - self.payouts, 0.0), moves
            self.payouts = self.payouts + steps
            moving &= lost | (np.abs(steps) > SETTLED_FORWARD)
        self.live &= ~moving

    def _moves(self, moving: Mask) -> Array:
        """The median, at each expiry that is `moving`, of the change in payout that would close each pair's gap."""
        own = moving[self._smile]
        pairs, smile = self._pairs[:, own], self._smile[own]
        pairs["dividend_yield"] = (self.payouts / self._times)[smile]
        rows = pairs.ravel()
        found, _ = inverted(rows, rows["quote"], self._bare, self._pool, self._vols[:, own].ravel())
        self._vols[:, own], self._vegas[:, own] = found["implied_vol"].reshape(2, -1), found["vega"].reshape(2, -1)
        with np.errstate(all="ignore"):
            slopes = (np.abs(found["delta"]) * rows["spot"] / found["vega"]).reshape(2, -1).sum(axis=0)
            moves = (self._vols[0, own] - self._vols[1, own] - self._gaps[smile]) / slopes
        return pd.Series(moves).groupby(smile).median().reindex(range(len(moving))).to_numpy()

    def allow_for(self, model: Model) -> None:
        """Take each expiry's gap from its middle pair, as priced by a `model` with the present curve."""
        middles = []
        for smile in np.flatnonzero(self.live).tolist():
            own = np.flatnonzero((self._smile == smile) & (self._vegas > 0).all(axis=0))
            middles += own[len(own) // 2 :][:1].tolist()
        rows, vegas = self._pairs[:, middles].ravel(), self._vegas[:, middles].ravel()
        rows["tol"] = np.maximum(GAP_ACCURACY * vegas, SETTLED_FORWARD * rows["strike"])
        prices = price_columns(rows, model, Run((), self._pool)).quotes[0]
        market = replace(self._bare, dividend_yield=model.dividend_yield)
        puts, calls = inverted(rows, prices, market, self._pool)[0]["implied_vol"].reshape(2, -1)
        self._gaps[self._smile[middles]] = np.nan_to_num(puts - calls)


def _sample(quotes: Quotes, market: BlackScholes, executor: Executor) -> Targets:
    """A few quotes of each expiry, enough to show the skew and the term structure."""
    rows = quotes.rows
    seen = outlook(rows, market)
    with np.errstate(all="ignore"):
        spreads = black.implied_spreads(rows["sign"].copy(), seen[black.FORWARD], rows["quote"] / seen[black.WORTH])
        outward = -rows["sign"] * np.log(seen[black.FORWARD]) / spreads
    near = np.flatnonzero((outward >= 0) & (outward < SAMPLE_RANGE))
    near, chosen = near[np.argsort(rows["strike"][near])], np.zeros(len(rows), bool)
    for term in np.unique(quotes.terms[near]):
        chosen[_thinned(near[quotes.terms[near] == term])] = True
    return Targets.of(quotes.without(~chosen, "it is not in the sample"), market, executor)


def _thinned(places: Indices) -> Indices:
    return places[np.unique(np.linspace(0, len(places) - 1, MOST_VOTES).round().astype(int))]


def _warn_if_stale(times: Array, payouts: Array, spot: float) -> None:
    trend = np.median(np.diff(payouts) / np.diff(times)) if len(times) > 1 else 0.0
    gap = payouts[0] - trend * times[0]
    if abs(gap) > max(STALE_GAP, STALE_YIELD * times[0]):
        dividend = f"a dividend of about {spot * -np.expm1(-gap):.3g} is missing, or " * bool(gap > 0)
        remedy = "correct the spot, as by reading the chain with " + argument("overrides", ..., key="spot")
        if gap > 0:
            remedy = "give " + argument("dividends") + ", or " + remedy
        warnings.warn(
            f"the first expiry's puts and calls put the spot at {spot * np.exp(-gap):.6g}, not {spot:.6g}: "
            f"{dividend}the spot is stale. A yield of {payouts[0] / times[0]:.0%} until then absorbs the difference, "
            "and distorts theta; " + remedy,
            stacklevel=4,
        )
