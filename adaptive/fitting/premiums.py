"""Prices of many strikes from solves at a few, where no solve serves two.

An option's premium over its European twin is small, and smooth in the twin's price. So it is solved for at a few
anchors and interpolated, with an estimate of the error. Where that is too large, another strike becomes an anchor.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from adaptive.books.running.columns import Indices
from adaptive.fitting.targets import Targets
from estimators import Array
from estimators.interpolation import interpolate

PREMIUM_ANCHORS = 4  # at first, and in one polynomial
SOLVED_SHARE = 0.5  # of the tolerance, for an anchor's own error

Solve = Callable[[Indices, Array], tuple[Array, Array]]  # from rows and their tolerances, to prices and their errors


def from_anchors(targets: Targets, twin_vols: Array, tols: Array, solve: Solve) -> tuple[Array, Array]:
    """Every option's price and its error, given its twin's volatility under the same model."""
    rows = targets.quotes.rows
    twins = targets.worths * (targets.twin_values(twin_vols) + np.maximum(rows["sign"] * (targets.moneyness - 1), 0.0))
    kinds = pd.DataFrame(rows[["spot", "sign", "american"]]).assign(term=targets.quotes.terms)
    strips = [strip[np.argsort(twins[strip])] for strip in kinds.groupby(list(kinds)).indices.values()]
    premiums, errors, solved = np.zeros(len(rows)), np.full(len(rows), np.inf), np.zeros(len(rows), bool)
    wanted = [row for strip in strips for row in strip[_first_anchors(twins[strip])]]
    while wanted:
        anchors = np.array(wanted)
        prices, errors[anchors] = solve(anchors, SOLVED_SHARE * tols[anchors])
        premiums[anchors], solved[anchors], wanted = prices - twins[anchors], True, []
        for strip in strips:
            known, rest = strip[solved[strip]], strip[~solved[strip] & ~(errors[strip] <= tols[strip])]
            if len(rest):
                seen = np.repeat(np.array([premiums[known], errors[known]])[..., None, None], len(rest), axis=3)
                found = interpolate(twins[known], seen[0], seen[1], twins[rest], PREMIUM_ANCHORS)
                premiums[rest], errors[rest] = found[0][0], found[1][0]
                short = rest[~(errors[rest] <= tols[rest])]
                gaps = np.searchsorted(twins[known], twins[short])
                wanted += [short[gaps == gap][np.sum(gaps == gap) // 2] for gap in np.unique(gaps)]
    return np.maximum(twins + premiums, 0.0), errors


def _first_anchors(prices: Array) -> Indices:
    """Positions among rising `prices`: the ends, and between them evenly in the root of the price."""
    roots = np.sqrt(prices)
    return np.unique(np.abs(roots - np.linspace(roots[0], roots[-1], PREMIUM_ANCHORS)[:, None]).argmin(axis=1))
