"""A chain's smiles or prices, with a panel for each of a few expiries."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from adaptive.errors import OK
from adaptive.inputs.market import CashDividend, Curve, Dividend, accrued
from adaptive.pricing.plots import Path, save

_MOST_PANELS, _ACROSS = 9, 3
_FEWEST_STRIKES = 3  # of a smile worth a panel
_SHORTEST = 5 / 365  # of the expiries that are shown when there are too many
_WINGS = 5.0  # standard deviations at the money; further out, one tick is many points of volatility
_COLOURS = {"put": "C0", "call": "C1"}


class Panel(NamedTuple):
    """One expiry. `quotes` are the chain's rows that are drawn, by rising strike and with their index."""

    axes: Any
    expiry: float
    forward: float
    quotes: pd.DataFrame


def draw_smiles(
    chain: pd.DataFrame,
    column: str,
    path: Path | None,
    terms: Mapping[str, float | Curve] | None = None,
    dividends: Sequence[Dividend] = (),
) -> Figure:
    figure, panels = smile_panels(chain, column, terms, dividends)
    return finish_smiles(figure, panels, path)


def smile_panels(
    chain: pd.DataFrame,
    column: str = "implied_vol",
    terms: Mapping[str, float | Curve] | None = None,
    dividends: Sequence[Dividend] = (),
) -> tuple[Figure, list[Panel]]:
    """`column` against strike. A caller may draw more on each panel, and then calls `finish_smiles`.

    The forward is the chain's own `forward` column, or else grows from its spot by its `rate` and `dividend_yield`,
    which `terms` may replace, less the `dividends`. Bands need `bid_vol` and `ask_vol`.
    """
    usable = chain[column].notna() & (chain["expiry"] > 0)
    good, title = _one_market(chain[usable & (chain["status"] == OK) if "status" in chain else usable])
    # With a time of day, each row of one expiry date may have its own years.
    dated = "expiry_date" in good and good["expiry_date"].notna().all()
    smiles = [rows for _, rows in good.groupby("expiry_date" if dated else "expiry")]
    chosen = _spread_out(smiles)
    across = min(_ACROSS if len(chosen) != 4 else 2, max(len(chosen), 1))
    down = max(math.ceil(len(chosen) / across), 1)
    figure = Figure(figsize=(max(4.2 * across, 6.5), 3 * down + 1), layout="constrained")
    title += [f"{len(chosen)} of {len(smiles)} expiries"] * (len(chosen) < len(smiles))
    figure.suptitle(", ".join([column.replace("_vol", " volatility").capitalize(), *title]), parse_math=False)
    if not chosen:
        figure.text(0.5, 0.5, "no option has a result to draw", ha="center")
    panels = []
    for place, rows in enumerate(chosen, start=1):
        expiry = float(rows["expiry"].median())
        forward = _forward(rows, expiry, terms or {}, dividends)
        shown = rows if column == "price" else _smile(rows, column, expiry, forward)
        panels.append(Panel(figure.add_subplot(down, across, place), expiry, forward, shown.sort_values("strike")))
        _draw(panels[-1], column, str(rows["expiry_date"].iloc[0]) if dated else None)
    return figure, panels


def finish_smiles(figure: Figure, panels: Sequence[Panel], path: Path | None) -> Figure:
    """Add one legend, of all that has a label, and save."""
    entries = {
        label: handle for panel in panels for handle, label in zip(*panel.axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False, fontsize="small"
        )
    return save(figure, path)


def _one_market(chain: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the underlying and day that have the most, and words for the title."""
    keys = [name for name in ("underlying", "quote_date") if name in chain and chain[name].notna().any()]
    if not keys:
        return chain, []
    markets = list(chain.groupby(keys, dropna=False))
    names, rows = max(markets, key=lambda market: len(market[1]))
    words = [str(name)[:40] for name in names if pd.notna(name)]
    return rows, words + [f"the largest of {len(markets)} chains"] * (len(markets) > 1)


def _spread_out(smiles: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """At most a page of expiries, evenly spaced in the logarithm of time."""
    if len(smiles) <= _MOST_PANELS:
        return smiles
    worthy = [
        rows for rows in smiles if rows["expiry"].min() >= _SHORTEST and rows["strike"].nunique() >= _FEWEST_STRIKES
    ]
    smiles = worthy if len(worthy) >= _MOST_PANELS else smiles
    times = np.log([rows["expiry"].median() for rows in smiles])
    left = list(range(len(smiles)))
    for wanted in np.linspace(times.max(), times.min(), _MOST_PANELS):
        left.pop(int(np.abs(times[left] - wanted).argmin()))
    return [rows for at, rows in enumerate(smiles) if at not in left]


def _forward(
    rows: pd.DataFrame, expiry: float, terms: Mapping[str, float | Curve], dividends: Sequence[Dividend]
) -> float:
    if "forward" in rows:
        return float(rows["forward"].median())
    rate, payout = (
        terms[name] if name in terms else float(rows[name].fillna(0).median()) if name in rows else 0.0
        for name in ("rate", "dividend_yield")
    )

    def growth(time: float) -> float:
        return math.exp(accrued(rate, time) - accrued(payout, time))

    today = float(rows["spot"].median())
    for paid in sorted((paid for paid in dividends if 0 < paid.time <= expiry), key=lambda paid: paid.time):
        today -= paid.amount / growth(paid.time) if isinstance(paid, CashDividend) else today * paid.fraction
    return max(today, 0.0) * growth(expiry)


def _smile(rows: pd.DataFrame, column: str, expiry: float, forward: float) -> pd.DataFrame:
    """At each strike the option out of the money if there is one, without far wings and quotes that have no bid."""
    outside = (rows["right"] == "call") == (rows["strike"] >= forward)
    # Where a chain has both rights at its strikes, a gap on the outside is a failed quote, and the inside is no better.
    paired = rows["right"].nunique() > 1 and not rows["strike"].is_unique
    shown = rows[outside] if paired and outside.sum() >= min(_FEWEST_STRIKES, rows["strike"].nunique()) else rows
    distance = np.abs(np.log(shown["strike"].to_numpy() / max(forward, 1e-300)))
    near = distance <= _WINGS * shown[column].iloc[distance.argmin()] * math.sqrt(expiry)
    if "bid" in shown:
        near &= (shown["bid"] != 0).to_numpy()
    return shown[near] if near.sum() >= _FEWEST_STRIKES else shown


def _draw(panel: Panel, column: str, date: str | None) -> None:
    axes, is_vol = panel.axes, column != "price"
    size = 3 if len(panel.quotes) > 30 else 6
    for right, rows in panel.quotes.groupby("right"):
        colour = _COLOURS[right]
        axes.plot(rows["strike"], rows[column], ".", markersize=size, color=colour, label=f"{right}s")
        if is_vol and {"bid_vol", "ask_vol"} <= set(rows):
            band = rows["strike"], rows["bid_vol"].astype(float), rows["ask_vol"].astype(float)
            axes.fill_between(*band, color=colour, alpha=0.3, linewidth=0.8, label=f"{right}s, bid to ask")
    axes.axvline(panel.forward, color="grey", linestyle="--", linewidth=0.8, label="forward")
    days = 365 * panel.expiry
    span = f"{24 * days:.1f} hours" if days < 0.999 else "1 day" if round(days) == 1 else f"{days:.0f} days"
    when = f"{date} ({span})" if date else f"{panel.expiry:.3g} years"
    axes.set_title(f"{when}, forward {panel.forward:.5g}", fontsize="medium", parse_math=False)
    axes.set(xlabel="strike")
    axes.grid(alpha=0.25)
    if is_vol:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
