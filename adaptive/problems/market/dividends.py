"""Dividends, as drops in the share on dates."""

from typing import NamedTuple

from adaptive.inputs.checks import SAME_DATE, snap
from adaptive.inputs.market import CashDividend
from adaptive.inputs.models import Model


class Drop(NamedTuple):
    """S becomes max(kept S - cash, 0)."""

    kept: float = 1.0
    cash: float = 0.0

    def source(self, spot: float) -> float:
        """The spot that drops to `spot`."""
        return (spot + self.cash) / self.kept


NO_DROP = Drop()


def drops(model: Model, expiry: float, unit: float) -> dict[float, Drop]:
    """The dividends that count, by date, in multiples of `unit`. Those on one date apply in the order listed."""
    found: dict[float, Drop] = {}
    for dividend in model.dividends:
        if dividend.time < expiry + 2 * SAME_DATE and 0 < (time := snap(dividend.time, expiry)) <= expiry:
            kept, cash = found.get(time, NO_DROP)
            if isinstance(dividend, CashDividend):
                found[time] = Drop(kept, cash + dividend.amount / unit)
            else:
                found[time] = Drop(kept * (1 - dividend.fraction), cash * (1 - dividend.fraction))
    return {time: drop for time, drop in found.items() if drop != NO_DROP}
