"""Sharing work among strikes where no one solve serves them all: with cash dividends, or a local volatility.

A few strikes of a strip are anchors, with solves of their own. Each gives a view of the other rows, which is exact at
its own strike, and a row's views are interpolated to its strike. Rows whose estimated error
is too large become anchors in turn, so at worst every row has its own solve.

If the model scales with the strike then V = K u(S/K, D/K), and an anchor views each row at the row's own S/K, so that
only the dividends are wrong. Otherwise its view is simply its own price.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive.books.adapting.sharing import SPARE, Job, limits
from adaptive.books.adapting.solving import solve_all
from adaptive.books.running.columns import Indices, Priced
from adaptive.books.running.executors import Run, ignore
from adaptive.engine.checking.nested import AIM
from adaptive.inputs.contracts import Contract, Vanilla
from adaptive.inputs.models import Model
from estimators import Array
from estimators.interpolation import interpolate

FIRST_ANCHORS = {True: 7, False: 9}  # by whether the model scales with the strike
STENCIL = 6  # anchors in one polynomial
WORTH_IT = 3  # rows for each first anchor
FEWEST_IN_GAP = 3  # rows that still miss; fewer are cheaper alone, since an anchor must be more exact
ANCHOR_SHARE = 0.45  # of the tolerance, for an anchor's own error


class Strip:
    """Vanillas that differ only in their strikes, which rise."""

    def __init__(self, rows: Indices, contracts: list[Any], model: Model, spot: float, tols: Array, size: int) -> None:
        self.rows, self._contracts, self._model, self._spot, self._tols = rows, contracts, model, spot, tols
        self._strikes = np.array([each.strike for each in contracts])
        self._scales = model.scales_with_strike
        self._places = -1 / self._strikes if self._scales else self._strikes
        self.open = np.ones(len(rows), bool)
        self._anchors: list[int] = []
        self._views = np.empty((2, 0, size, len(rows)))  # values and errors, by anchor, quantity and row
        even = np.linspace(np.log(self._strikes[0]), np.log(self._strikes[-1]), FIRST_ANCHORS[self._scales])
        self._gap = even[1] - even[0]
        self.wanted: list[int] = np.unique(np.abs(np.log(self._strikes) - even[:, None]).argmin(axis=1)).tolist()

    def job(self, anchor: int) -> Job:
        strike, contract = self._strikes[anchor], self._contracts[anchor]
        if not self._scales:
            tol = ANCHOR_SHARE * self._tols[max(anchor - len(self.rows) // 4, 0) : anchor + 1].min(keepdims=True)
            return Job(np.array([anchor]), contract, self._model, np.array([self._spot]), tol, np.ones(1))
        below = max([other for other in self._anchors if other < anchor], default=0)
        above = min([other for other in self._anchors if other > anchor], default=len(self.rows))
        seen = below + np.flatnonzero(self.open[below:above])
        units = self._strikes[seen] / strike
        # A view from several anchors away has little weight.
        tols = ANCHOR_SHARE * self._tols[seen] / units * np.maximum(np.abs(np.log(units)) / self._gap, 1.0) ** 2
        return Job(
            seen,
            contract,
            self._model,
            self._spot / units,
            tols,
            units,
            None,
            max(len(seen) // SPARE, FEWEST_IN_GAP - 1),
        )

    def learn(self, jobs: list[Job], answers: list[Priced]) -> tuple[Indices, Priced]:
        """Take in the solves of the anchors that were `wanted`, and want others. Returns the rows that this settles."""
        views = np.full((2, len(jobs), *self._views.shape[2:]), np.nan)
        for index, (job, answer) in enumerate(zip(jobs, answers, strict=True)):
            seen = job.rows if self._scales else slice(None)
            views[0, index][:, seen], views[1, index][:, seen] = answer.quotes, answer.errors
        self._anchors += self.wanted
        self._views = np.concatenate((self._views, views), axis=1)
        waiting = np.flatnonzero(self.open)
        values, errors = self._interpolate(waiting)
        passed = (errors[0] <= AIM * self._tols[waiting]) & np.isfinite(values + errors).all(axis=0)
        self.open[waiting[passed]] = False
        left = np.setdiff1d(waiting[~passed], self._anchors)
        gaps = np.split(left, np.flatnonzero(np.diff(np.searchsorted(sorted(self._anchors), left))) + 1)
        self.wanted = [int(gap[len(gap) // 2]) for gap in gaps if len(gap) >= FEWEST_IN_GAP]
        stats = [each for answer in answers for each in answer.stats]
        return self.rows[waiting[passed]], Priced(values[:, passed], errors[:, passed], {}, stats)

    def _interpolate(self, rows: Indices) -> tuple[Array, Array]:
        order = np.argsort(self._anchors)
        nodes, points = self._places[self._anchors][order], self._places[rows]
        views, view_errors = np.ascontiguousarray(self._views[:, order][..., rows])
        values, errors = interpolate(nodes, views, view_errors, points, STENCIL)
        values[0] = np.maximum(values[0], 0.0)
        return values, errors


def across_strikes(
    contracts: Sequence[Contract], models: Sequence[Model], spots: Array, tols: Array, run: Run
) -> Priced:
    """Rows that are in no strip, or are better solved alone, are left with an infinite error."""
    priced = Priced.blank(len(contracts), run.greeks)
    strips = _strips(contracts, models, spots, tols, 4 + len(run.greeks))
    while strips := [strip for strip in strips if strip.wanted]:
        jobs = [[strip.job(anchor) for anchor in strip.wanted] for strip in strips]
        answers = iter(solve_all([job for some in jobs for job in some], run._replace(progress=ignore)))
        for strip, some in zip(strips, jobs, strict=True):
            rows, settled = strip.learn(some, [next(answers) for _ in some])
            priced.take(rows, settled)
            run.progress(len(rows))
    return priced


def _strips(contracts: Sequence[Any], models: Sequence[Model], spots: Array, tols: Array, size: int) -> list[Strip]:
    shared_below = {key: limits(model).strikes for key, model in {id(model): model for model in models}.items()}
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for row, (contract, model, spot) in enumerate(zip(contracts, models, spots.tolist(), strict=True)):
        if isinstance(contract, Vanilla) and contract.expiry > 0 and contract.expiry >= shared_below[id(model)]:
            groups[id(model), spot, replace(contract, strike=1.0)].append(row)
    strips = []
    for members in groups.values():
        rows = sorted(members, key=lambda row: contracts[row].strike)
        model = models[members[0]]
        if len({contracts[row].strike for row in rows}) >= WORTH_IT * FIRST_ANCHORS[model.scales_with_strike]:
            strips.append(
                Strip(np.array(rows), [contracts[row] for row in rows], model, spots[rows[0]], tols[rows], size)
            )
    return strips
