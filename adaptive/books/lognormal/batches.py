"""Vanillas under Black-Scholes in batches: many problems on stock plans of one size, each with its own nested check."""

import math
from collections import defaultdict
from functools import lru_cache, partial
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from adaptive.books.lognormal.marching import (
    CELLS,
    EDGE,
    MARCHES,
    REACH,
    SPREAD,
    STEPS,
    Block,
    replay_block,
    survey_rows,
)
from adaptive.books.lognormal.timeline import variances
from adaptive.books.running.columns import Indices, Priced, Rows
from adaptive.books.running.executors import Run, run_all
from adaptive.engine.checking.nested import AIM
from adaptive.engine.checking.verdict import Evidence, conclude
from adaptive.engine.planning.plan import FIRST_LEVELS
from adaptive.engine.stepping.reading import OFFSETS, TOUCHING
from adaptive.inputs.checks import SAME_DATE
from adaptive.inputs.contracts import Vanilla
from adaptive.pricing import bumps
from adaptive.pricing.solution import Stats
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.dividends import NO_DROP, Drop
from adaptive.problems.market.domain import edge_errors
from adaptive.problems.market.frame import CASH, RATE, TIME
from adaptive.problems.spot.claims import Terms
from adaptive.problems.spot.events import Choice, Date, final_payoffs, undo
from adaptive.solvers.lanes import LANES
from estimators import Array, Mask
from estimators.nested import CORRECTION_WEIGHT

# Each try is this many times as fine, for the rows that still miss. Its cells are rounded to powers of a rung, so that
# rows find company, which is scarcer at each try. Any that are left go the adaptive way.
TRIES = ((1.0, 1.2), (1.6, 1.4), (2.8, 2.0))
LARGEST_PLAN = 40_000  # cells × steps at level 1; a finer row is better off adapting
PIECE_WORK = 400_000  # cells × steps × rows in one job, which is about 20 ms: worth sending, and quick to interrupt
BUMPED_COLUMNS = {"vega": "vol", "rho": "rate", "spot": "spot"}
MOST_LIFTED = 0.01  # of the tolerance; a row that Brennan-Schwartz does not suit needs the exact solver


class Piece(NamedTuple):
    """One job: blocks, their rows in turn, and what the survey found about those."""

    blocks: list[Block]
    rows: Rows
    found: Array


def in_batches(rows: Rows, market: Array, run: Run) -> Priced:
    """Rows that no stock plan suits, or that fail their check, are left with an infinite error."""
    priced = Priced.blank(len(rows), run.greeks)
    payoffs, choices = _terms(rows, market)
    solve = partial(_solve, market, run.greeks)
    waiting = np.arange(len(rows))
    for finer, rung in TRIES:
        found = survey_rows(rows.take(waiting), payoffs[waiting], market, finer)
        members, pieces = [], []
        for groups in _grouped(found, rung):
            blocks = [
                Block(rows.take(waiting[own]), payoffs[waiting[own]], choices[waiting[own]], cells, steps, finer)
                for own, cells, steps in groups
            ]
            together = np.concatenate([own for own, _, _ in groups])
            members.append(waiting[together])
            pieces.append(Piece(blocks, rows.take(members[-1]), found[:, together]))
        answers = run_all(solve, pieces, run.executor, lambda _, answer: run.progress(_passed(answer)))
        retries = [waiting[:0]]
        for own, (answer, missed) in zip(members, answers, strict=True):
            priced.take(own, answer)
            retries.append(own[missed])
        if not len(waiting := np.concatenate(retries)):
            break
    return priced


@np.errstate(divide="ignore")
def _grouped(found: Array, rung: float) -> list[list[tuple[Indices, int, int]]]:
    """For each piece, each block's rows, cells and steps. Pieces take about equal work."""
    cells = np.ceil(rung ** np.round(np.log(found[CELLS]) / np.log(rung)))
    order = np.lexsort((found[STEPS], cells))
    order = order[(cells[order] > 0) & (cells[order] * found[STEPS, order] <= LARGEST_PLAN)]
    pieces: dict[int, list[tuple[Indices, int, int]]] = defaultdict(list)
    work = 0
    for alike in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        for start in range(0, len(alike), LANES):
            own = alike[start : start + LANES]
            size = int(cells[own[-1]]), int(found[STEPS, own[-1]])
            work += LANES * math.prod(size)
            pieces[work // PIECE_WORK].append((own, *size))
    return list(pieces.values())


def _terms(rows: Rows, market: Array) -> tuple[Array, Array]:
    """The payoffs and choices of a Block. Rows of one right and exercise share them, unless a drop is due at expiry."""
    dates = market[::-1, : CASH + 1]
    time, kept, cash = dates[dates[:, TIME].searchsorted(rows["expiry"] - SAME_DATE)].T
    is_due = (time <= rows["expiry"] + SAME_DATE) & ((kept != 1) | (cash != 0))
    kinds = np.where(is_due, 4 + np.arange(len(rows)), 2 * (rows["sign"] > 0) + rows["american"])
    _, examples, kinds = np.unique(kinds, return_index=True, return_inverse=True)
    found = [
        _vanilla(sign > 0, american, Drop(float(kept[row]), float(cash[row] / strike)) if is_due[row] else NO_DROP)
        for row, (sign, american, strike) in zip(examples, rows[["sign", "american", "strike"]][examples], strict=True)
    ]
    payoffs, choices = map(np.array, zip(*found, strict=True))
    return payoffs[kinds], choices[kinds]


@lru_cache
def _vanilla(is_call: bool, american: bool, final_drop: Drop) -> tuple[Array, Array]:
    claims = Terms(Vanilla("call" if is_call else "put", 1.0, 1.0, "american" if american else "european")).claims
    (payoff,) = final_payoffs(Date(1.0, final_drop, claims, claims))
    pieces = payoff.table()
    choice = undo(Date(0.5, Drop(0.5), claims, claims), 0)[1].choice(0, Choice(payoff))
    return pieces[[0, -2, -1]], np.array(choice.pieces())


def _passed(answer: tuple[Priced, Mask]) -> int:
    return int(np.isfinite(answer[0].errors[0]).sum())


@np.errstate(all="ignore")
def _solve(market: Array, greeks: tuple[str, ...], piece: Piece) -> tuple[Priced, Mask]:
    """The answers that pass, and the rows that a finer plan might."""
    rows, found = piece.rows, piece.found
    evidence, unseen = _replay(piece, rows, market)
    lifted, thin_layer = rows["strike"] * unseen
    edge = rows["strike"] * edge_errors(found[EDGE], found[REACH], found[SPREAD], rows["spot"], rows["expiry"])
    quotes, errors, *_ = conclude(evidence, edge, partial(_settle, rows))
    errors[0] = np.maximum(errors[0] + lifted + thin_layer, np.minimum(SAME_DATE * rows["strike"], rows["tol"] / 2))
    unsuited = lifted > MOST_LIFTED * rows["tol"]
    for greek in greeks:
        value, error, crosses = _sensitivity(greek, piece, market, evidence, edge)
        quotes = np.vstack((quotes, value))
        errors = np.vstack((errors, error))
        unsuited |= crosses
    missed = ~(errors[0] <= AIM * rows["tol"])
    unsuited |= ~np.isfinite(quotes + errors).all(axis=0)
    errors[:, missed | unsuited] = np.inf
    finest = max(piece.blocks, key=lambda block: block.cells * block.steps)
    cells, steps = FIRST_LEVELS[-1] * finest.cells, FIRST_LEVELS[-1] * finest.steps
    iterations = sum([FIRST_LEVELS[index] for _, index in MARCHES]) * int(found[STEPS].sum())
    return Priced(quotes, errors, {}, [Stats((cells + 1,), steps, linear_iterations=iterations)]), missed & ~unsuited


def _replay(piece: Piece, rows: Rows, market: Array) -> tuple[Evidence, Array]:
    """`rows`, on the plans of the piece's own; and the errors that `replay_block` returns."""
    readings = np.empty((len(rows), len(MARCHES), TOUCHING + 1, len(OFFSETS)))
    edges = pairwise([0, *accumulate([len(block.rows) for block in piece.blocks])])
    parts = zip(piece.blocks, starmap(slice, edges), strict=True)
    unseen = np.hstack([replay_block(block, rows[part], market, readings[part]) for block, part in parts])
    stacked = np.ascontiguousarray(readings.transpose(2, 1, 3, 0))
    return Evidence(stacked[:TOUCHING], stacked[TOUCHING, -3:], np.array(FIRST_LEVELS), CORRECTION_WEIGHT), unseen


def _settle(rows: Rows, quotes: Array, touching: Mask) -> Mask:
    at_least_zero(quotes, False)
    gain = rows["sign"] * (rows["spot"] - rows["strike"])
    stop = rows["american"] & (touching | (quotes[0] < gain))
    quotes[:, stop] = 0.0
    quotes[0, stop], quotes[1, stop] = gain[stop], rows["sign"][stop]
    return stop


def _sensitivity(greek: str, piece: Piece, market: Array, base: Evidence, edge: Array) -> tuple[Array, Array, Mask]:
    """As in `bumps`, but with one size of bump. Also the rows that need another, which `bumps` would try."""
    rows, spreads = piece.rows, piece.found[SPREAD]
    wanted = bumps.DERIVATIVES[greek]
    evidence = [base]
    rates = rows["rate"] + market[-1, RATE]
    shift = bumps.first_shift(wanted, spreads, rows["expiry"], rates, rows["spot"])
    for times in wanted.formula.shifts:
        bumped = rows.copy()
        bumped[BUMPED_COLUMNS[wanted.input]] += times * shift
        evidence.append(_replay(piece, bumped, market)[0])
    value, error, crosses, _ = bumps.difference(wanted, evidence, shift, rows["strike"])
    error += edge[wanted.row] * bumps.steepness(wanted, piece.found[REACH], spreads, rows["expiry"], rows["spot"])
    if wanted.formula is bumps.BOTH_WAYS:
        crosses |= (variances(market, rows["vol"] - 2 * shift) < 0).any(axis=1)
    certain = base.surely_exercised
    return np.where(certain, 0.0, value), np.where(certain, 0.0, error), crosses & ~certain
