"""Seeded random pricing cases, with independent values where they exist."""

from collections.abc import Callable
from typing import Any, NamedTuple

from studies.cases import combined, desk, narrow, paths, terms, textbook
from studies.cases.draw import Draw, Made


class Case(NamedTuple):
    kind: str
    contract: Any
    model: Any
    spot: float
    scale: float  # what tolerances are relative to
    tolerance: float  # relative
    independent: Callable[[], tuple[float, float]] | None  # a value and its accuracy


FINE, MEDIUM, COARSE = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), (1e-3, 1e-4, 1e-5, 1e-6), (1e-3, 1e-4, 1e-4, 1e-5)
# Each kind's share of the cases, and its tolerances. Checking costs far more where there is no independent value.
KINDS: dict[Callable[[Draw], Made], tuple[int, tuple[float, ...]]] = {
    textbook.european: (6, FINE),
    textbook.american: (20, FINE),
    textbook.one_cash_dividend: (5, FINE),
    textbook.dividends_and_curves: (10, MEDIUM),
    textbook.digital: (5, MEDIUM),
    textbook.barrier: (9, MEDIUM),
    textbook.any_barrier: (8, COARSE),
    textbook.local_vol: (4, COARSE),
    textbook.asian: (6, MEDIUM),
    textbook.early_asian: (2, COARSE),
    textbook.lookback: (7, MEDIUM),
    textbook.heston_european: (10, COARSE),
    textbook.heston_american: (5, COARSE),
    textbook.heston_other: (3, COARSE),
    desk.abrupt_curves: (5, MEDIUM),
    desk.stepped_vol: (4, MEDIUM),
    desk.gridded_vol: (4, MEDIUM),
    desk.dupire_vol: (3, MEDIUM),
    desk.fitted_heston: (4, COARSE),
    desk.fitted_heston_barrier: (3, COARSE),
    desk.daily_dates: (2, COARSE),
    paths.asian_on_curves: (3, MEDIUM),
    paths.geometric_asian: (3, MEDIUM),
    paths.early_asian_on_curves: (1, COARSE),
    paths.asian_with_cash: (2, COARSE),
    paths.local_vol_asian: (1, COARSE),
    paths.heston_asian: (2, COARSE),
    paths.lookback_on_curves: (3, MEDIUM),
    terms.future: (2, COARSE),
    terms.escrowed: (4, COARSE),
    terms.vesting: (3, COARSE),
    terms.window_barrier: (2, MEDIUM),
    terms.any_window: (2, COARSE),
    terms.jump_european: (5, COARSE),
    terms.jump_touch: (2, MEDIUM),
    terms.jump_american: (3, COARSE),
    terms.jump_other: (2, COARSE),
    combined.coinciding: (25, COARSE),
    narrow.notched_vol: (3, COARSE),
    narrow.jumps_of_one_size: (2, (1e-3, 1e-4)),
    narrow.wide_escrow: (2, MEDIUM),
}
_DECK = [kind for kind, (share, _) in KINDS.items() for _ in range(share)]


def case(index: int, seed: int = 0, kind: Callable[[Draw], Made] | None = None) -> Case:
    draw = Draw(seed, index)
    kind = kind or _DECK[37 * index % len(_DECK)]
    contract, model, independent = kind(draw)
    scale = draw.spot if getattr(contract, "strike", 1.0) is None else draw.strike
    return Case(
        kind.__name__.replace("_", " "), contract, model, draw.spot, scale, draw.pick(*KINDS[kind][1]), independent
    )
