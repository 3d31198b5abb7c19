"""Which options can share a solve.

If a model scales with the strike, then V(S, K) = K V(S / K, 1) up to its first cash dividend, so one solve serves every
strike. If it is also homogeneous in time, the march to the longest expiry also passes through every shorter one.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.inputs.checks import SAME_DATE
from adaptive.inputs.contracts import Contract, Vanilla
from adaptive.inputs.market import CashDividend
from adaptive.inputs.models import Model
from estimators import Array

EXPIRY_RATIO = 4.0  # the longest expiry in one march over the shortest; farther apart, they want different meshes
# One option in this many may be left over. Those beside the exercise boundary need a far finer mesh, but only there.
SPARE = 6
CLOSE = 0.7  # in the logarithm of the spot
MOST_EXPIRIES = 32
MOST_OPTIONS = 20_000  # in one solve, to bound its memory


class Job(NamedTuple):
    """One solve. Row rows[i] is worth units[i] times `contract` at spots[i], with lives[i] years to run if given."""

    rows: NDArray[np.intp]
    contract: Contract
    model: Model
    spots: Array
    tols: Array
    units: Array
    lives: Array | None = None
    spare: int = 0  # options that may be left short of their tolerance, for a solve of their own


class Limits(NamedTuple):
    """The expiries below which a model lets options share a solve."""

    strikes: float
    expiries: float


def limits(model: Model) -> Limits:
    paid = [dividend for dividend in model.dividends if dividend.time > 0]
    cash = min((dividend.time for dividend in paid if isinstance(dividend, CashDividend)), default=np.inf)
    first = min((dividend.time for dividend in paid), default=np.inf)
    strikes = model.scales_with_strike
    expiries = model.time_homogeneous and not model.curves
    return Limits(cash - 2 * SAME_DATE if strikes else 0.0, first - 2 * SAME_DATE if expiries else 0.0)


def share(contracts: Sequence[Contract], models: Sequence[Model], spots: Array, tols: Array) -> list[Job]:
    known: dict[int, Limits] = {}
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for row, (contract, model) in enumerate(zip(contracts, models, strict=True)):
        strikes, expiries = known.get(id(model)) or known.setdefault(id(model), limits(model))
        if not (isinstance(contract, Vanilla) and 0 < contract.expiry < strikes):
            groups["spots", id(model), contract].append(row)
        elif contract.expiry < expiries and contract.is_plain:
            groups["expiries", id(model), contract.right, contract.exercise].append(row)
        else:
            groups["strikes", id(model), contract.right, contract.exercise, contract.expiry, contract.earliest].append(
                row
            )

    jobs = []
    for key, members in groups.items():
        kind = key[0]
        rows, lives = np.array(members), np.array([contracts[row].expiry for row in members])
        units = np.ones(len(rows)) if kind == "spots" else np.array([contracts[row].strike for row in members])  # type: ignore[union-attr]
        for band in _bands(lives):
            longest: Any = contracts[rows[band[-1]]]
            contract = longest if kind == "spots" else replace(longest, strike=1.0)
            chosen, unit = rows[band], units[band]
            several = lives[band] if lives[band[0]] < lives[band[-1]] else None
            jobs.append(
                Job(
                    chosen,
                    contract,
                    models[members[0]],
                    spots[chosen] / unit,
                    tols[chosen] / unit,
                    unit,
                    several,
                    len(band) // SPARE,
                )
            )
    return jobs


def apart(job: Job, positions: list[int]) -> list[Job]:
    """Jobs for the options that `job` left short: together if close in expiry and spot, or failing that one by one."""
    lives = np.full(len(job.rows), job.contract.expiry) if job.lives is None else job.lives
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for position in positions:
        groups[(lives[position], np.log(job.spots[position]) // CLOSE) if job.spare else position].append(position)
    jobs = []
    for members in groups.values():
        contract = job.contract
        if isinstance(contract, Vanilla):
            contract = replace(contract, expiry=float(lives[members[0]]))
        jobs.append(
            Job(job.rows[members], contract, job.model, job.spots[members], job.tols[members], job.units[members])
        )
    return jobs


def _bands(lives: Array) -> Iterator[NDArray[np.intp]]:
    """Positions in `lives`, by rising life, in runs that suit one march."""
    order = np.argsort(lives, kind="stable")
    ordered = lives[order]
    distinct = np.concatenate(((0,), np.cumsum(ordered[1:] > ordered[:-1])))
    start = 0
    while start < len(order):
        by_ratio = ordered.searchsorted(EXPIRY_RATIO * ordered[start], "right")
        stop = min(int(by_ratio), int(distinct.searchsorted(distinct[start] + MOST_EXPIRIES)), start + MOST_OPTIONS)
        yield order[start:stop]
        start = stop
