"""`Fit`: a calibrated model, and how well it matches the quotes."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from adaptive.books.running.reasons import tally
from adaptive.errors import OK
from adaptive.inputs.models import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Printing it gives a report.

    `table` is the chain with the quotes' `implied_vol` and the `model_price`, its `model_error` and its `model_vol`.
    A row whose `status` is not "ok" was left out, for the reason there. Over the others, `rms` is the root mean square
    of `model_vol - implied_vol`, and `inside` the share priced from bid to ask, or None if none has a spread.
    `parameters` has each one's `value`, standard `error` and `note`; it is empty for a local volatility.
    """

    model: Model
    table: pd.DataFrame
    rms: float
    inside: float | None
    parameters: pd.DataFrame
    spot: float
    quote_date: str | None
    _family: str
    _drawn: pd.DataFrame  # the rows that were fitted, with the volatilities of their bids and asks

    def __repr__(self) -> str:
        used = self.table[self.table["status"] == OK]
        left = tally(self.table["status"])
        median = (used["model_vol"] - used["implied_vol"]).abs().median()
        lines = [
            f"{self._family} fitted to {len(used)} of {len(self.table)} quotes, at a spot of {self.spot:g}",
            f"error in volatility: {100 * self.rms:.3f} points rms, {100 * median:.3f} median",
        ]
        if self.inside is not None:
            lines.append(f"inside bid and ask: {self.inside:.1%}")
        for name, value, error, note in self.parameters.itertuples():
            uncertainty = "" if note == "fixed" else f"± {error:.2g}"
            lines.append(f"  {name:10}{value:>11.5g} {uncertainty:11}{note}".rstrip())
        return "\n".join(lines + ["left out:"] * bool(left) + left)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The model's smiles over the quotes, saved to `path` if there is one."""
        from adaptive.pricing.smiles import finish_smiles, smile_panels

        figure, panels = smile_panels(self._drawn)
        for panel in panels:
            # Apart, since with early exercise a put's volatility is not quite the call's.
            for _, side in panel.quotes.groupby("right"):
                panel.axes.plot(side["strike"], side["model_vol"], color="black", linewidth=0.9, label=self._family)
        return finish_smiles(figure, panels, path)
