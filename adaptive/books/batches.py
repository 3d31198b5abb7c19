"""Vanillas under Black-Scholes in batches: many problems on stock plans of one size, each with its own nested check."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from adaptive.books.columns import Indices, Priced, Rows
from adaptive.books.executors import Progress, run_all
from adaptive.books.marching import CELLS, MARCHES, REACH, STEPS, replay_rows, survey_rows
from adaptive.books.timeline import INTEREST, TIME
from adaptive.engine.checking.nested import AIM
from adaptive.engine.checking.verdict import Evidence, conclude
from adaptive.engine.planning.plan import FIRST_LEVELS
from adaptive.engine.stepping.reading import OFFSETS, TOUCHING
from adaptive.inputs.checks import SAME_DATE
from adaptive.pricing import bumps
from adaptive.pricing.solution import Stats
from adaptive.problems.bounds import at_least_zero
from adaptive.problems.market.domain import edge_errors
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
    """Rows by rising `sizes`, which are the cells and steps of each. The rest is what their survey found."""

    rows: Rows
    sizes: Indices
    reaches: Array
    spreads: Array
    edges: Array


def in_batches(rows: Rows, market: Array, greeks: tuple[str, ...], executor: Executor, progress: Progress) -> Priced:
    """Rows that are not tame, or fail their check, are left with an infinite error."""
    priced, found = Priced.blank(len(rows), greeks), survey_rows(rows, market)
    waiting = np.flatnonzero(found[CELLS])
    for finer, rung in TRIES:
        if not len(waiting):
            break
        cells = rung ** np.round(np.log(finer * found[CELLS, waiting]) / np.log(rung))
        sizes = np.ceil(np.column_stack((cells, finer * found[STEPS, waiting]))).astype(np.intp)
        order = np.lexsort(sizes.T[::-1])
        order = order[sizes[order].prod(axis=1) <= LARGEST_PLAN]
        waiting, sizes = waiting[order], sizes[order]
        parts = _parts(sizes)
        pieces = [Piece(rows.take(waiting[part]), sizes[part], *found[REACH:, waiting[part]]) for part in parts]
        answers = run_all(
            partial(_solve, market, greeks), pieces, executor, lambda _, answer: progress(_passed(answer))
        )
        for part, (answer, _) in zip(parts, answers, strict=True):
            priced.take(waiting[part], answer)
        waiting = waiting[np.concatenate([retry for _, retry in answers] or [np.zeros(0, bool)])]
    return priced


def _passed(answer: tuple[Priced, Mask]) -> int:
    return int(np.isfinite(answer[0].errors[0]).sum())


def _parts(sizes: Indices) -> list[slice]:
    """Runs of about equal work, cut only where a block of lanes ends anyway."""
    first = np.flatnonzero(np.diff(sizes[:, 0], prepend=0))
    places = np.arange(len(sizes)) - np.repeat(first, np.diff(first, append=len(sizes)))
    blocks = np.flatnonzero(places % LANES == 0)
    work = np.cumsum(LANES * sizes[blocks].prod(axis=1)) // PIECE_WORK
    starts = blocks[np.flatnonzero(np.diff(work, prepend=-1))].tolist()
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(sizes)], strict=False)]


@np.errstate(all="ignore")
def _solve(market: Array, greeks: tuple[str, ...], piece: Piece) -> tuple[Priced, Mask]:
    """The answers that pass, and the rows that a finer plan might."""
    rows = piece.rows
    evidence, (lifted, unseen) = replay(piece, rows, market)
    edge = rows["strike"] * edge_errors(piece.edges, piece.reaches, piece.spreads, rows["spot"], rows["expiry"])
    verdict = conclude(evidence, edge, partial(_settle, rows))
    quotes, errors, doubtful = verdict.quotes, verdict.errors, lifted > MOST_LIFTED * rows["tol"] / rows["strike"]
    errors[0] = np.maximum(
        errors[0] + (lifted + unseen) * rows["strike"], np.minimum(SAME_DATE * rows["strike"], rows["tol"] / 2)
    )
    for greek in greeks:
        value, error, unsure = _sensitivity(greek, piece, market, evidence, edge)
        quotes, errors, doubtful = np.vstack((quotes, value)), np.vstack((errors, error)), doubtful | unsure
    missed = ~(errors[0] <= AIM * rows["tol"])
    doubtful |= ~np.isfinite(quotes + errors).all(axis=0)
    errors[:, missed | doubtful] = np.inf
    cells, steps = (FIRST_LEVELS[-1] * piece.sizes[piece.sizes.prod(axis=1).argmax()]).tolist()
    iterations = sum([level for _, level in MARCHES]) * int(piece.sizes[:, 1].sum())
    return Priced(quotes, errors, {}, [Stats((cells + 1,), steps, linear_iterations=iterations)]), missed & ~doubtful


def replay(piece: Piece, rows: Rows, market: Array) -> tuple[Evidence, Array]:
    """`rows`, on the plans of the piece's own; and two errors in u that no level shows."""
    readings = np.empty((len(rows), len(MARCHES), TOUCHING + 1, len(OFFSETS)))
    lifted = np.empty((len(rows), 2))
    replay_rows(rows, piece.rows, market, piece.sizes, readings, lifted)
    stacked = np.ascontiguousarray(readings.transpose(2, 1, 3, 0))
    return Evidence(stacked[:TOUCHING], stacked[TOUCHING, -3:], np.array(FIRST_LEVELS), CORRECTION_WEIGHT), lifted.T


def _settle(rows: Rows, quotes: Array, touching: Mask) -> Mask:
    at_least_zero(quotes, False)
    gain = rows["sign"] * (rows["spot"] - rows["strike"])
    stop = rows["american"] & (touching | (quotes[0] < gain))
    quotes[:, stop] = 0.0
    quotes[0, stop], quotes[1, stop] = gain[stop], rows["sign"][stop]
    return stop


def _sensitivity(greek: str, piece: Piece, market: Array, base: Evidence, edge: Array) -> tuple[Array, Array, Mask]:
    """As in `bumps`, but with one size of bump. Also the rows that need a smaller one, which `bumps` would try."""
    rows, wanted, evidence = piece.rows, bumps.DERIVATIVES[greek], [base]
    rates = rows["rate"] + market[1, INTEREST] / market[1, TIME]
    shift = bumps.first_shift(wanted, piece.spreads, rows["expiry"], rates, rows["spot"])
    for times in wanted.formula.shifts:
        bumped = rows.copy()
        bumped[BUMPED_COLUMNS[wanted.input]] += times * shift
        evidence.append(replay(piece, bumped, market)[0])
    value, error, crosses, _ = bumps.difference(wanted, evidence, shift, rows["strike"])
    error += edge[wanted.row] * bumps.steepness(wanted, piece.reaches, piece.spreads, rows["expiry"], rows["spot"])
    certain = base.surely_exercised
    return np.where(certain, 0.0, value), np.where(certain, 0.0, error), crosses & ~certain
