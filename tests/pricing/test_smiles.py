"""The plot of a chain, on made frames."""

import math

import pandas as pd
import pytest

import adaptive as ad
from adaptive.pricing.smiles import finish_smiles, smile_panels


def made(days):
    rows = [(right, strike, day) for day in days for strike in (30, 96, 98, 100, 102, 104) for right in ("call", "put")]
    chain = pd.DataFrame(rows, columns=["right", "strike", "days"])
    dates = (pd.Timestamp("2024-03-01") + pd.to_timedelta(chain.days, "D")).dt.strftime("%Y-%m-%d")
    market = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.0, "status": "ok"}
    return chain.assign(expiry=chain.days / 365, expiry_date=dates, implied_vol=0.2, **market)


def test_a_panel_has_its_date_forward_bands_and_the_side_out_of_the_money():
    figure, (panel,) = smile_panels(made([73]).assign(bid_vol=0.19, ask_vol=0.22))
    assert panel.forward == pytest.approx(100 * math.exp(0.01))
    assert panel.axes.get_title() == "2024-05-13 (73 days), forward 101.01"
    drawn = panel.quotes.groupby("right").strike.agg(list).to_dict()
    assert drawn == {"put": [96, 98, 100], "call": [102, 104]}
    assert [set(band.get_paths()[0].vertices[:, 1]) for band in panel.axes.collections] == [{0.19, 0.22}] * 2
    panel.axes.plot([96, 104], [0.2, 0.2], label="model")
    assert {"model", "forward"} <= {text.get_text() for text in finish_smiles(figure, [panel], None).legends[0].texts}


def test_the_forward_follows_curves_and_dividends():
    _, (panel,) = smile_panels(made([365]), terms={"rate": ad.Curve([1], [0.1])}, dividends=[ad.CashDividend(0.5, 2)])
    assert panel.forward == pytest.approx(100 * math.exp(0.1) - 2 * math.exp(0.05))


def test_many_expiries_are_thinned_to_a_page():
    _, panels = smile_panels(made([*range(1, 22), 30, 60, 90, 180, 365, 730]))
    days = [round(365 * panel.expiry) for panel in panels]
    assert (len(days), days[0], days[-1], days == sorted(days)) == (9, 5, 730, True)
