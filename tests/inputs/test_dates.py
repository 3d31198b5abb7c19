"""Dates turn into years at the door, so dated and undated inputs give the same bits."""

import pickle
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import adaptive as ad
from studies.independent import closed_form

TODAY, FLAT = date(2026, 3, 2), ad.BlackScholes(0.04, 0.3)
FORMS = [lambda day: day, date.isoformat, pd.Timestamp, np.datetime64, lambda day: datetime(*day.timetuple()[:3])]


def on(days):
    return TODAY + timedelta(days)


def everything(at):
    """Contracts and models with each kind of time, where at(days) is a time."""
    put, dividends = (
        ad.Vanilla("put", 100, at(200), "american", at(30)),
        [ad.CashDividend(at(45), 1), ad.ProportionalDividend(at(140), 0.01)],
    )
    curves = ad.BlackScholes(
        ad.Curve([at(90), at(400)], [0.03, 0.04]), ad.Curve([at(60), at(300)], [0.3, 0.25]), 0, dividends
    )
    grid = ad.VolGrid([80, 120], [at(50), at(250)], [[0.3, 0.2], [0.28, 0.22]], "step")
    return [
        (put, curves),
        (ad.Vanilla("call", 100, at(200), [at(100), at(50)]), ad.LocalVol(0.04, grid)),
        (ad.Barrier(put, 80, window=(at(20), at(120))), FLAT),
        (
            ad.Barrier(ad.Digital("call", 100, at(90)), 90, monitoring=[at(30), at(60)]),
            ad.LocalVol(0.04, np.vectorize(lambda s, t: 0.2), times=[at(9)]),
        ),
        (ad.Asian("call", 100, at(90), fixings=[at(30), at(90)]), FLAT),
        (ad.Lookback("call", None, at(90), fixings=[at(30), at(90)]), FLAT),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_dated_and_undated_inputs_give_the_same_bits(form):
    for dated, plain in zip(everything(lambda days: form(on(days))), everything(lambda days: days / 365), strict=True):
        ours, expected = ad.price(*dated, 100, 0.01, today=form(TODAY)), ad.price(*plain, 100, 0.01)
        assert (ours.price, ours.error, ours.theta) == (expected.price, expected.error, expected.theta)


def test_every_function_takes_today_and_a_day_count():
    def results(at, **clock):
        put, paid = ad.Vanilla("put", 100, at(180), "american"), [ad.CashDividend(at(45), 1)]
        rate, chain = ad.Curve([at(90), at(400)], [0.03, 0.04]), pd.DataFrame([vars(put) | {"spot": 100, "quote": 8}])
        model = ad.BlackScholes(rate, 0.3, 0, paid)
        return [
            ad.price_many([put], [model], 100, **clock).price[0],
            ad.solve(put, model, 1e-2, **clock).at(100),
            ad.implied_vol(put, 8, 100, rate, 0, paid, **clock),
            ad.price_chain(chain, model, **clock)["price"][0],
            ad.price_chain(chain, rate=rate, vol=0.3, dividends=paid, **clock)["price"][0],
            ad.invert_chain(chain, rate, dividends=paid, **clock)["implied_vol"][0],
        ]

    assert results(on, today=TODAY, day_count="act/360") == results(lambda days: days / 360)


def test_an_option_has_a_value_on_its_last_day():
    put = ad.Vanilla("put", 100, datetime(2026, 3, 2, 16, tzinfo=ZoneInfo("America/New_York")))
    result = ad.price(put, FLAT, 100, today="2026-03-02T15:00+00:00")  # 10:00 there
    assert abs(result.price - closed_form.european("put", 100, 100, 6 / 24 / 365, 0.04, 0, 0.3)) <= result.error


def test_the_night_that_the_clocks_change_is_short():
    zone = ZoneInfo("America/New_York")
    dated = ad.price(
        ad.Vanilla("put", 100, datetime(2026, 3, 8, 12, tzinfo=zone)),
        FLAT,
        100,
        today=datetime(2026, 3, 7, 12, tzinfo=zone),
    )
    assert dated.price == ad.price(ad.Vanilla("put", 100, 23 / 24 / 365), FLAT, 100).price


def test_what_has_passed_drops_away():
    put, later = ad.Vanilla("put", 100, on(90), "american"), ad.Vanilla("put", 100, 90 / 365, "american")
    pairs = [
        (ad.Vanilla("put", 100, on(90), [on(-5), on(30)]), ad.Vanilla("put", 100, 90 / 365, [30 / 365])),
        (ad.Vanilla("put", 100, on(90), "american", on(-5)), later),
        (ad.Barrier(put, 95, monitoring=[on(-5), on(30)]), ad.Barrier(later, 95, monitoring=[30 / 365])),
        (ad.Barrier(put, 95, window=(on(-5), on(30))), ad.Barrier(later, 95, window=(0, 30 / 365))),
        (ad.Barrier(put, 95, window=(on(-30), on(-5))), ad.Barrier(later, 95, monitoring=[])),
        (
            ad.Asian("put", 100, on(90), fixings=[on(-60), on(-30), on(90)], average=97),
            ad.Asian("put", 100, 90 / 365, fixings=[90 / 365], average=97, past_fixings=2),
        ),
    ]
    stale = ad.BlackScholes(0.04, 0.3, 0, [ad.CashDividend(on(-1), 5)])
    for dated, plain in pairs:
        assert ad.price(dated, stale, 100, today=TODAY).price == ad.price(plain, FLAT, 100).price


def test_a_row_that_has_expired_stops_no_other():
    chain = pd.DataFrame(
        {
            "right": "put",
            "strike": 100,
            "expiry": pd.to_datetime([on(-1), on(73), None]),
            "exercise": "european",
            "spot": 100,
        }
    )
    priced = ad.price_chain(chain, FLAT, today=TODAY)
    assert list(priced["status"].str[:19]) == ["expiry 2026-03-01 i", "ok", "expiry is missing"]
    assert priced["price"][1] == pytest.approx(closed_form.european("put", 100, 100, 0.2, 0.04, 0, 0.3))
    with pytest.raises(ad.InvalidInput, match="never guessed"):
        ad.price_chain(chain, FLAT)


def test_a_dated_contract_can_be_stored():
    put = pickle.loads(pickle.dumps(ad.Vanilla("put", 100, on(73))))
    assert ad.price(put, FLAT, 100, today=TODAY).price == ad.price(ad.Vanilla("put", 100, 0.2), FLAT, 100).price


@pytest.mark.parametrize(
    "contract, clock, words",
    [
        (ad.Vanilla("put", 100, on(9)), {}, "expiry is the date 2026-03-11, and today is never guessed"),
        (ad.Vanilla("put", 100, on(-9)), {"today": TODAY}, "has expired"),
        (ad.Vanilla("put", 100, TODAY), {"today": "2026-03-02 10:00"}, "give its time of day"),
        (ad.Vanilla("put", 100, "2026-03-02T16:00Z"), {"today": TODAY}, "both a time zone, or neither"),
        (ad.Vanilla("put", 100, on(9), [on(10)]), {"today": TODAY}, "exercise lists 2026-03-12, after expiry"),
        (ad.Asian("put", 100, on(9), fixings=[on(-1), on(9)]), {"today": TODAY}, "give their average"),
        (ad.Lookback("put", 100, on(9), fixings=[on(-1), on(9)]), {"today": TODAY}, "give their extreme"),
        (ad.Asian("put", 100, on(9), fixings=[on(-1)], average=9, past_fixings=3), {"today": TODAY}, "past_fixings"),
        (ad.Vanilla("put", 100, 1), {"today": 0.5}, "today must be a date"),
        (ad.Vanilla("put", 100, 1), {"today": TODAY, "day_count": "30/360"}, "day_count must be one of"),
    ],
)
def test_bad_dates_are_refused(contract, clock, words):
    with pytest.raises(ad.InvalidInput, match=words):
        ad.price(contract, FLAT, 100, **clock)


@pytest.mark.parametrize(
    "expiry", ["2026-02-30", "03/04/2026", "1", pd.NaT, np.datetime64("NaT"), np.datetime64("2026-06")]
)
def test_what_is_not_a_date_is_refused(expiry):
    with pytest.raises(ad.InvalidInput, match="expiry must be"):
        ad.Vanilla("put", 100, expiry)


def test_quotes_may_be_dated_too():
    def found(at, **clock):
        terms = [
            (right, strike, days)
            for right in ("put", "call")
            for strike in (90, 95, 100, 105, 110)
            for days in (73, 146)
        ]
        quotes = [
            closed_form.european(right, 100, strike, days / 365, 0.04, 0.02, 0.3) for right, strike, days in terms
        ]
        chain = pd.DataFrame(terms, columns=["right", "strike", "expiry"]).assign(
            quote=quotes, spot=100, exercise="european"
        )
        chain, rate = chain.assign(expiry=chain["expiry"].map(at)), ad.Curve([at(365)], [0.04])
        fit = ad.calibrate(chain, "heston", rate, 0.02, fixed={"kappa": 2, "xi": 0.1, "rho": 0}, **clock)
        return ad.imply_carry(chain, rate, **clock), fit.model

    assert found(on, today=TODAY) == found(lambda days: days / 365)
