"""What a contract itself makes narrow: breaks that are close together, and those that a date finds still sharp."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from adaptive.problems.market.frame import DRIFT, KEPT, LENGTH, OFFSET, x_of
from adaptive.problems.market.narrows import Narrow, distinct
from adaptive.problems.piecewise import Piecewise
from adaptive.problems.spot.layout import Layout
from adaptive.solvers.steps import EVENT

NARROW_SHARE = 1 / 16  # of the spread; the coarsest cells of any plan resolve what is wider
FAINT = 1e-3  # of the contract's size; so are the kinks of a smooth payoff that is given by many points


def contract_narrows(layout: Layout, payoffs: list[Piecewise]) -> list[Narrow]:
    """In x."""
    found = [(x_of(spot, layout.frame[0]), width) for each in payoffs for spot, width in _thin_pieces(layout, each)]
    claim = layout.terms.claims[0]
    if claim.gain and claim.exercise and (thin := list(_thin_pieces(layout, claim.gain))):
        rows = [row for row, time in zip(layout.frame, layout.calendar.dates, strict=True) if time in claim.exercise]
        found += [(x_of(spot, row), width) for row in rows for spot, width in thin]
    if len(layout.calendar.periods) > 1:
        found += _still_sharp(layout, [x_of(spot, layout.frame[0]) for payoff in payoffs for spot in payoff.breaks])
    return distinct([(x, width) for x, width in found if x > 0])


def _thin_pieces(layout: Layout, value: Piecewise) -> Iterator[Narrow]:
    for n, (start, end) in enumerate(pairwise(value.breaks)):
        width = math.log(end / start)
        if width < NARROW_SHARE * layout.dynamics.spread:
            before, own, after = np.array(value.lines[n : n + 3]) @ ((start, end), (1, 1))
            if max(*np.abs(own - before), *np.abs(own - after)) > FAINT:
                yield math.sqrt(start * end), width


def _still_sharp(layout: Layout, kinks: list[float]) -> Iterator[Narrow]:
    """An event takes u to be smooth between nodes, both where it reads a break and where it moves that to."""
    most = (NARROW_SHARE * layout.diffusion_spread) ** 2
    variances = layout.variances.tolist()
    if min(variances) >= most:
        return
    sharp = [(x, 0.0) for x in kinks]  # with the variance since each was made
    for date, period in enumerate(layout.calendar.periods[1:], 1):
        later, row = layout.frame[date - 1], layout.frame[date]
        shrink = math.exp(-later[DRIFT] * later[LENGTH])
        sharp = [(shrink * x, total) for x, variance in sharp if (total := variance + variances[date - 1]) < most]
        if period.start != EVENT:
            continue
        moved = [((x + row.item(OFFSET)) / row.item(KEPT), variance) for x, variance in sharp]
        yield from [(x, math.sqrt(variance)) for x, variance in sharp + moved]
        made = layout.event(date).pieces[:, 0].tolist() if variances[date] < most else []
        sharp = moved + [(x_of(spot, row), 0.0) for spot in made if spot]
