"""Features in combination, dates that coincide, and features that are far narrower than the spread of the paths."""

import math
from dataclasses import replace

import numpy as np
import pytest

import adaptive as ad
from adaptive.problems.market.narrows import find_narrows
from adaptive.problems.market.vol_function import VolFunction
from studies.cases.combined import coinciding
from studies.cases.draw import Draw
from studies.independent import closed_form, heston, jumps, literal
from studies.independent.dividend import one_dividend
from studies.independent.local_vol import crank_nicolson

FLAT = ad.BlackScholes(0.05, 0.25)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
INSTANT = 1e-9


def within(result, exact, tol, accuracy=0.0):
    return abs(result.price - exact) - accuracy <= result.error <= tol


def price_or_best(*arguments, **options):
    try:
        return ad.price(*arguments, **options)
    except ad.ToleranceNotMet as refusal:
        return refusal.result


@pytest.mark.parametrize(
    "contract, model, known",
    [
        pytest.param(
            ad.Barrier(ad.Vanilla("call", 100, 1, "american"), upper=130),
            ad.BlackScholes(0.03, 0.2, jumps=ad.LognormalJumps(1, 0.05, 0.15)),
            8.1116,
            id="a jump could knock a call out",
        ),
        pytest.param(
            ad.Barrier(ad.Vanilla("put", 100, 1, QUARTERS[:3]), lower=90, window=(0.5, 1)),
            FLAT,
            4.9378,
            id="a window opens on an exercise date",
        ),
        pytest.param(
            ad.Barrier(ad.Digital("call", 100, 1, "american", 100), upper=120, knock="in", monitoring=[1]),
            FLAT,
            24.3956,
            id="a one-touch is knocked in at expiry",
        ),
        pytest.param(
            ad.Barrier(ad.Vanilla("call", 100, 1, "american", 0.5), upper=115, monitoring=QUARTERS),
            FLAT,
            4.6614,
            id="vesting falls on a barrier's date",
        ),
        pytest.param(
            ad.Barrier(ad.Digital("put", 90, 1, "american", 100), lower=85, monitoring=[0.5]),
            replace(FLAT, dividends=[ad.CashDividend(0.5, 15)]),
            73.6743,
            id="a drop passes a barrier and a one-touch",
        ),
    ],
)
def test_combinations(contract, model, known):
    """Each is `known` from an independent implicit solver, and the literal pricer gives more digits."""
    exact, accuracy = literal.price(contract, model, 100)
    assert exact == pytest.approx(known, abs=1e-3)
    assert within(ad.price(contract, model, 100), exact, 1e-3, accuracy)


@pytest.mark.parametrize("knock", ["in", "out"])
def test_a_payoff_that_jumps_on_the_barrier_itself(knock):
    contract = ad.Barrier(ad.Digital("put", 100, 1, QUARTERS, 100), lower=100, knock=knock, monitoring=QUARTERS)
    model = replace(FLAT, dividends=[ad.ProportionalDividend(0.5, 0.04)])
    exact, accuracy = literal.price(contract, model, 104)
    result = ad.price(contract, model, 104, 1e-3)
    assert within(result, exact, 1e-3, accuracy)
    assert result.stats.nodes[0] < 1000  # as it is only at the second order


def test_an_exact_far_field_remembers_across_dates():
    result = ad.price(ad.Vanilla("call", 100, 1, [0.5]), FLAT, 100, far_field="exact")
    assert within(result, closed_form.european("call", 100, 100, 1, 0.05, 0, 0.25), 1e-3)


def drawn(index):
    draw = Draw(11, index)
    contract, model, independent = coinciding(draw)
    return contract, model, draw.spot, 1e-4 * draw.strike, independent


@pytest.mark.parametrize("index", range(30))
def test_any_combination_against_the_literal_pricer(index):
    contract, model, spot, tol, independent = drawn(index)
    exact, accuracy = independent()
    assert accuracy < tol
    assert ad.price(contract, model, spot, tol).price == pytest.approx(exact, abs=tol + accuracy)


def on_one_date(draw, gap):
    """A drop, a look at a barrier and a chance to exercise, each `gap` after the last."""
    drop, look, chance = 0.5 + gap * np.arange(3)
    if draw.pick(True, False):
        contract = ad.Vanilla(draw.right, 100, 1, "american", chance)
    else:
        contract = draw.pick(ad.Vanilla, ad.Digital)(draw.right, 100, 1, [chance])
    dividend = draw.pick(ad.CashDividend(drop, 6), ad.ProportionalDividend(drop, 0.06))
    # A holder who may exercise on the date of a drop may do so before it too.
    if contract.exercise == "american":
        dividend = replace(dividend, time=0.25)
    else:
        contract = replace(contract, exercise=sorted({drop - gap, chance}))
    watched = draw.pick({"monitoring": [look, 1]}, {"window": (look, 1)}, {"window": (0.25, look)})
    level = draw.pick({"lower": draw.uniform(80, 97)}, {"upper": draw.uniform(103, 125)})
    barrier = ad.Barrier(contract, **watched, **level, knock=draw.pick("in", "out"))
    return barrier, replace(FLAT, dividends=[dividend])


@pytest.mark.parametrize("index", range(24))
def test_dates_that_coincide_price_as_they_do_an_instant_apart(index):
    together, apart = (on_one_date(Draw(11, index), gap) for gap in (0.0, INSTANT))
    tol = 1e-4 * getattr(together[0].contract, "pays", 100)
    assert ad.price(*together, 100, tol).price == pytest.approx(ad.price(*apart, 100, tol).price, abs=2 * tol)


@pytest.mark.parametrize("index", range(30, 60))
def test_a_tiny_yield_prices_as_none(index):
    """Shortcuts apply at exactly 0."""
    contract, model, spot, tol, _ = drawn(index)
    none, tiny = (replace(model, dividend_yield=each, future=False) for each in (0.0, INSTANT))
    first, second = (ad.price(contract, each, spot, tol).price for each in (none, tiny))
    assert first == pytest.approx(second, abs=2 * tol)


def test_in_and_out_add_up():
    """For Europeans. A one-touch may pay before it is knocked in or out, and so may a holder who can exercise."""
    barriers = [case for case in map(drawn, range(60, 110)) if isinstance(case[0], ad.Barrier)]
    assert len(barriers) > 30
    for barrier, model, spot, tol, _ in barriers:
        vesting = {"earliest": 0.0} if isinstance(barrier.contract, ad.Vanilla) else {}
        plain = replace(barrier.contract, exercise="european", **vesting)
        parts = [replace(barrier, contract=plain, knock=knock, rebate=0.0) for knock in ("in", "out")]
        knocked_in, knocked_out, whole = (ad.price(each, model, spot, tol).price for each in (*parts, plain))
        assert knocked_in + knocked_out == pytest.approx(whole, abs=3 * tol), barrier


@pytest.mark.parametrize("in_time", ["step", "linear"])
@pytest.mark.parametrize("tol", [0.05, 0.013, 0.0013])
def test_a_notch_in_the_volatility(in_time, tol):
    grid = ad.VolGrid([122, 123, 124], [1], [[0.39, 0.039, 0.39]], in_time)
    result = ad.price(ad.Vanilla("call", 130, 0.25), ad.LocalVol(0, grid), 100, tol)
    assert within(result, 0.4873, tol, 2e-4)  # from a uniform mesh of 160,000 nodes


def test_a_spike_in_a_bare_function():
    def vol(spots, time):
        return np.interp(spots, [104, 105, 106], [0.2, 0.9, 0.2])

    ((place, _),) = VolFunction(ad.LocalVol(0.05, vol), 0.25, np.array([100.0]), 100.0).narrows
    assert place == pytest.approx(105, abs=0.05)
    exact, accuracy = crank_nicolson("put", 100, 100, 0.25, 0.05, vol, 0.125, ())
    assert within(ad.price(ad.Vanilla("put", 100, 0.25), ad.LocalVol(0.05, vol), 100, 1e-2), exact, 1e-2, accuracy)


def test_only_what_stands_out_on_both_sides_is_narrow():
    places = np.array([122.0, 123.0, 124.0])
    ((place, width),) = find_narrows(lambda spots: np.interp(spots, places, [1, 9, 1]), places, 0.2)
    assert place == 123
    assert 0.5 < width * 123 < 2
    assert not find_narrows(lambda spots: np.interp(spots, places, [1, 5, 9]), places, 0.2)


@pytest.mark.parametrize(
    "spot, expiry, vol, law", [(103.54, 1.23, 0.00201, (16.77, 0.0694, 0)), (76.95, 1.89, 0.00867, (13.85, 0.0884, 0))]
)
def test_the_error_covers_a_comb_that_no_level_resolves(spot, expiry, vol, law):
    model = ad.BlackScholes(0.04, vol, jumps=ad.LognormalJumps(*law))
    result = price_or_best(ad.Vanilla("put", 100, expiry), model, spot, 1e-3, work_limit=0.5)
    exact = jumps.merton_series("put", spot, 100, expiry, 0.04, 0, vol, jumps.Merton(*law))
    assert abs(result.price - exact) <= result.error < 0.5


@pytest.mark.parametrize("spot", [72.0, 74.0, 76.0, 100.0])
def test_greeks_errors_cover_jumps_with_little_diffusion(spot):
    law, bump = (3.0, -0.1, 0.05), 1e-3
    model = ad.BlackScholes(0.02, 0.005, jumps=ad.LognormalJumps(*law))
    result = ad.price(ad.Vanilla("put", 100, 1), model, spot, 0.1)
    low, middle, high = (
        jumps.merton_series("put", spot + side * bump, 100, 1, 0.02, 0, 0.005, jumps.Merton(*law))
        for side in (-1, 0, 1)
    )
    assert abs(result.delta - (high - low) / (2 * bump)) <= result.greek_errors["delta"]
    assert abs(result.gamma - (high - 2 * middle + low) / bump**2) <= result.greek_errors["gamma"] + 1e-6


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize(
    "strike, expiry, vol, paid",
    [(28.7, 5.62, 2.07, [(1.254, 7.21), (4.974, 5.72)]), (54.2, 5.54, 2.14, [(2.153, 5.96), (2.326, 5.15)])],
)
def test_paths_that_sink_onto_an_escrow(strike, expiry, vol, paid, tol):
    model = ad.BlackScholes(0.03, vol, dividends=[ad.CashDividend(*each) for each in paid], escrowed=True)
    risky = 100 - sum(amount * math.exp(-0.03 * time) for time, amount in paid)
    exact = closed_form.european("put", risky, strike, expiry, 0.03, 0, vol)
    assert within(ad.price(ad.Vanilla("put", strike, expiry), model, 100, tol * strike / 100), exact, tol)


def test_heston_with_full_correlation():
    spot, expiry, rate, dividend_yield = 107.99032192091852, 1.906361502884016, 0.08045999731271941, 0.08304178935464646
    terms = (0.0001, 1.3881525780411443, 0.06394809210876264, 0.811439291096466, 1.0)
    result = price_or_best(ad.Vanilla("put", 100, expiry), ad.Heston(rate, *terms, dividend_yield), spot, work_limit=3)
    exact = heston.european("put", spot, 100, expiry, rate, dividend_yield, heston.Heston(*terms))
    assert abs(result.price - exact) <= result.error < 0.05


def test_a_week_of_high_yield_leaves_a_kink_between_nodes():
    times = [0.10664822183162874, 0.12488404545218282, 0.2634160588109046, 0.27006507887566655, 0.3603852069554625]
    yields = [0.05289903024207417, 0.1783518150992277, 0.11012434669606157, 0.12178996546557667, 0.14678929947872002]
    model = ad.BlackScholes(0.08606198394589108, 0.2607026201761735, ad.Curve(times, yields))
    calls = [ad.Vanilla("call", 92.28716368900388 + step, times[-1], "american") for step in np.arange(-6, 7) / 10]
    book = ad.price_many(calls, model, 100)
    for call, price, error in zip(calls, book.price, book.error, strict=True):
        exact, accuracy = literal.price(call, model, 100)
        assert abs(price - exact) - accuracy <= error


@pytest.mark.parametrize("strike, width, expiry, vol", [(118, 0.5, 1, 0.3), (105, 0.1, 0.25, 0.2)])
def test_a_butterfly_thinner_than_a_cell(strike, width, expiry, vol):
    points = [(strike / 2, 0), (strike - width, 0), (strike, 1), (strike + width, 0), (2 * strike, 0)]
    calls = [closed_form.european("call", 100, strike + side * width, expiry, 0.05, 0, vol) for side in (-1, 0, 1)]
    result = ad.price(ad.PiecewiseLinear(points, expiry), ad.BlackScholes(0.05, vol), 100)
    assert within(result, np.diff(calls, 2)[0] / width, 1e-5)


def test_a_jump_that_the_next_date_finds_still_sharp():
    result = ad.price(ad.Digital("put", 95, 1, [0.49999, 0.5], 10), ad.BlackScholes(0.05, 0.3), 100)
    assert within(result, 5.1887115, 1e-4, 1e-6)  # by quadrature over both dates


def test_a_thin_band_that_a_drop_moves_while_it_is_sharp():
    band = ad.PiecewiseLinear([(50, 0), (100, 0), (100, 10), (100.453, 10), (100.453, 0), (300, 0)], 0.21)
    model = ad.BlackScholes(0.067, 0.199, 0, [ad.CashDividend(0.052500001, 0.792), ad.CashDividend(0.209998, 1.18)])
    exact, accuracy = literal.price(band, model, 100)
    assert within(ad.price(band, model, 100, 1e-5), exact, 1e-5, accuracy)


@pytest.mark.parametrize("right", ["put", "call"])
def test_on_its_strike_a_digital_call_pays_and_a_put_does_not(right):
    digital = ad.Digital(right, 100, 1, [0, 0.5], 10)
    exact, accuracy = literal.price(digital, FLAT, 100)
    assert within(ad.price(digital, FLAT, 100), exact, 1e-4, accuracy)
    assert (exact == pytest.approx(10)) == (right == "call")


def test_a_batch_takes_a_dividend_above_the_strike():
    model = ad.BlackScholes(0.1, 2.5, dividends=[ad.CashDividend(0.08, 680)])
    book = ad.price_many([ad.Vanilla("call", 100, 0.125, "american")], model, 12600, 1e-2)
    exact = one_dividend("call", 12600, 100, 0.125, 0.1, 0, 2.5, 0.08, 680, True)
    assert abs(book.price[0] - exact) <= book.error[0] <= 1e-2


def test_a_reused_plan_resolves_a_payoff_thinner_than_its_own():
    def butterfly(strike, width):
        return ad.PiecewiseLinear([(strike + n * width, float(not n)) for n in range(-2, 3)], 1, [0.5])

    model, thin = ad.BlackScholes(0.05, 0.2), butterfly(107.1, 0.05)
    result = ad.price(thin, model, 100, plan=ad.price(butterfly(100, 10), model, 100).plan)
    exact, accuracy = literal.price(thin, model, 100)
    assert within(result, exact, 2.5e-4, accuracy)


def test_volga_where_a_lower_curve_would_lose_variance():
    put, curve = ad.Vanilla("put", 120, 1), ad.Curve([0.5, 1], [0.3, 0.21214])
    exact = (
        np.diff([closed_form.european("put", 100, 120, 1, 0.05, 0, 0.21214 + n * 1e-4) for n in (-1, 0, 1)], 2) / 1e-8
    )
    model = ad.BlackScholes(0.05, curve, dividends=[ad.CashDividend(0.3, 1e-6)])
    for result in (ad.price(put, model, 100, greeks="volga"), ad.price_many([put], model, 100, greeks="volga")):
        assert abs(result.volga - exact) <= result.greek_errors["volga"] < 5


@pytest.mark.parametrize(
    "expiry, offsets", [(0.5, [-9e-13, 0]), (2 / 3, [-3e-13, 0]), (2 / 3, [9e-13]), (2 / 3, [0]), (0.5, [1.2e-12])]
)
def test_a_book_counts_the_dividends_that_round_to_expiry(expiry, offsets):
    put = ad.Vanilla("put", 100, expiry)
    model = replace(FLAT, dividends=[ad.CashDividend(expiry + offset, 3) for offset in offsets])
    strike = 100 + 3 * sum(offset <= 1e-12 for offset in offsets)
    exact = closed_form.european("put", 100, strike, expiry, 0.05, 0, 0.25)
    assert ad.price_many([put], model, 100).price[0] == pytest.approx(exact, abs=1e-3)
