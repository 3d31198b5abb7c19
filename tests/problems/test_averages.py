"""Asians and lookbacks on curves, dividends, local volatility and Heston, against values from outside the solver."""

import json
import pickle
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import adaptive as ad
from adaptive import cli
from adaptive.engine.checking.nested import check
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from studies.cases.draw import Skew
from studies.cases.paths import outside
from studies.independent import averages, closed_form, heston, monte_carlo, paths, payoffs

QUARTERS, BERMUDAN = (0.25, 0.5, 0.75, 1.0), (0.25, 0.5, 1.0)
RATE, YIELD = ad.Curve([0.3, 1], [0.02, 0.06]), ad.Curve([0.5, 1], [0.04, 0.01])
VOL = ad.Curve([0.25, 0.6, 1], [0.3, 0.26, 0.25])
# One on a fixing, one between fixings, and one at expiry.
SHARES, CASH = (
    [kind(t, x) for t in (0.25, 0.6, 1)] for kind, x in ((ad.ProportionalDividend, 0.03), (ad.CashDividend, 3))
)
MODELS = {
    "curves": ad.BlackScholes(RATE, VOL, YIELD, SHARES),
    "cash": ad.BlackScholes(RATE, VOL, YIELD, CASH),
    "local": ad.LocalVol(RATE, Skew(0.25, 100, 0.4), YIELD, CASH[:1]),
    "heston": ad.Heston(RATE, 0.05, 2, 0.06, 0.5, -0.6, YIELD, SHARES),
}


def exact(contract, model, spot=100.0):
    return averages.geometric(*outside(contract, model), spot)


def on_lattice(contract, model):
    cells = 60 if contract.fixings else 30
    coarse, fine = (averages.lattice(*outside(contract, model), 100.0, n) for n in (cells, 2 * cells))
    return fine + (fine - coarse) / 3


@pytest.mark.parametrize("model", ["curves", "cash", "local"])
@pytest.mark.parametrize(
    "contract",
    [
        ad.Asian("call", 100, 1, average=104, elapsed=0.5),
        ad.Asian("put", 100, 1, fixings=(0, 0.25, 0.7)),
        ad.Asian("put", None, 1, fixings=QUARTERS),
        ad.Asian("call", 100, 1, fixings=QUARTERS, geometric=True),
        ad.Asian("put", 100, 1, BERMUDAN, QUARTERS, geometric=True),
        ad.Asian("call", None, 1, BERMUDAN, QUARTERS),
        ad.Asian("call", 100, 1, "american", QUARTERS),
        ad.Asian("call", None, 1, "american", QUARTERS, 98, past_fixings=2),
        ad.Asian("put", None, 1, "american", average=103, elapsed=1, geometric=True),
    ],
)
def test_asians_against_a_lattice(contract, model):
    found = ad.price(contract, MODELS[model], 100, 3e-3)
    assert found.price == pytest.approx(on_lattice(contract, MODELS[model]), abs=6e-3)


@pytest.mark.parametrize("right", ["put", "call"])
@pytest.mark.parametrize(
    "strike, exercise", [(100, "european"), (None, "european"), (None, BERMUDAN), (None, "american")]
)
def test_lookbacks_on_fixings_against_a_lattice(right, strike, exercise):
    contract = ad.Lookback(right, strike, 1, exercise, 100, QUARTERS)
    found = ad.price(contract, MODELS["curves"], 100, 1e-4)
    assert found.price == pytest.approx(on_lattice(contract, MODELS["curves"]), abs=3e-3)


@pytest.mark.parametrize("right, strike, extreme", [("put", None, 110), ("call", None, 100), ("put", 95, 98)])
def test_a_lookback_on_curves_that_only_change_the_clock(right, strike, extreme):
    def curve(level, power=1.0):
        return ad.Curve([0.4, 1], [level * 1.8**power, level])

    model = ad.BlackScholes(curve(0.05), curve(0.25, 0.5), curve(0.02))
    found = ad.price(ad.Lookback(right, strike, 1, extreme=extreme), model, 100, 1e-5)
    assert abs(found.price - closed_form.lookback(right, 100, strike, 1, 0.05, 0.02, 0.25, extreme)) <= found.error


@pytest.mark.parametrize("right, strike", [("put", None), ("call", None), ("put", 100), ("call", 100)])
def test_a_lookback_watched_through_dividends(right, strike):
    paid = [(0.4, 0.08), (1.0, 0.08)]
    batches = paths.simulate(100, 1, 0.03, 0, 0.3, proportional_dividends=paid)
    value, error = monte_carlo.estimate(payoffs.lookback(right, strike, None, 100), batches)
    model = ad.BlackScholes(0.03, 0.3, 0, [ad.ProportionalDividend(*one) for one in paid])
    assert ad.price(ad.Lookback(right, strike, 1), model, 100).price == pytest.approx(value, abs=4 * error)


@pytest.mark.parametrize("model, tol", [("curves", 1e-6), ("heston", 5e-4)])
@pytest.mark.parametrize("strike", [100, None])
@pytest.mark.parametrize("terms", [{"average": 104, "elapsed": 0.5}, {"fixings": (0, 0.25, 0.7)}])
def test_the_geometric_mean_is_exact(model, tol, strike, terms):
    contract = ad.Asian("put", strike, 1, **terms, geometric=True)
    found = ad.price(contract, MODELS[model], 100, tol)
    assert abs(found.price - exact(contract, MODELS[model])) <= found.error <= tol


@pytest.mark.parametrize("strike", [100, None])
@pytest.mark.parametrize(
    "model", [ad.BlackScholes(0.05, 0.3, 0.01), ad.Heston(0.05, 0.09, 2, 0.06, 0.3, -0.6, 0.01)], ids=["flat", "heston"]
)
def test_the_geometric_means_greeks(strike, model):
    def value(spot=100.0, later=0.0):
        mean = 104 * (100 / 104) ** (later / (0.5 + later))
        return exact(
            ad.Asian("call", strike, 1 - later, average=mean, elapsed=0.5 + later, geometric=True), model, spot
        )

    found = ad.price(ad.Asian("call", strike, 1, average=104, elapsed=0.5, geometric=True), model, 100, 2e-4)
    up, down, ageing = value(100.2), value(99.8), (value(later=1e-3) - value(later=-1e-3)) / 2e-3
    expected = [(up - down) / 0.4, (up - 2 * value() + down) / 0.04, ageing]
    assert [found.delta, found.gamma, found.theta] == pytest.approx(expected, rel=3e-3)


def test_sweeps_with_moving_coefficients_are_second_order():
    contract, model = ad.Asian("call", 100, 1, geometric=True), ad.Heston(0.03, 0.05, 2, 0.06, 0.5, -0.6)
    hierarchy = check(partial(pose, contract, model, np.array([100.0])), Settings(), 1e-3, Method(), Work(60)).hierarchy
    errors = np.abs(hierarchy.evidence().quotes[0, -3:, 0, 0] - exact(contract, model))
    assert np.polyfit(np.log(hierarchy.levels[-3:]), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.25)
    assert errors[-1] < 5e-3


def test_published_asians_under_heston():
    """Ballestra, Pacelli and Zirilli (2007), and table 4 of Zeng and Kwok (2013), on monthly fixings."""
    for years, spot, model, value, accuracy in [
        (1, 120, ad.Heston(0.05, 0.09, 11.35, 0.022, 0.618, -0.5), 22.5, 0.02),
        (10, 100, ad.Heston(0.03, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711), 18.236, 0.03),
    ]:
        contract = ad.Asian("call", 100, years, fixings=np.arange(1, 12 * years + 1) / 12)
        assert ad.price(contract, model, spot, 5e-3).price == pytest.approx(value, abs=accuracy)


@pytest.mark.parametrize("strike", [105, None])
def test_a_continuous_average_under_heston(strike):
    terms = 0.05, 2, 0.06, 0.6, -0.7
    batches = paths.simulate(100, 1, 0.03, 0.01, heston.Heston(*terms), steps=40, batches=4)
    value, error = monte_carlo.estimate(payoffs.asian("call", strike), batches)
    found = ad.price(ad.Asian("call", strike, 1), ad.Heston(0.03, *terms, 0.01), 100, 2e-3)
    assert found.price == pytest.approx(value, abs=4 * error)


def test_a_variance_that_does_not_revert_in_shares():
    terms = 0.06, 0.3, 0.08, 0.8, 0.6
    found = ad.price(ad.Asian("call", 100, 2, fixings=[2]), ad.Heston(0.03, *terms), 100, 5e-3)
    assert abs(found.price - heston.european("call", 100, 100, 2, 0.03, 0, heston.Heston(*terms))) <= found.error


@pytest.mark.parametrize("strike", [100, None])
def test_two_axes_are_exact_with_a_fixing_today(strike):
    contract, spots = ad.Asian("call", strike, 1, fixings=(0, *QUARTERS), geometric=True), [90.0, 110.0]
    flat = ad.BlackScholes(0.08, 0.25)
    two, one = ad.price(contract, ad.LocalVol(0.08, lambda s, t: 0.25), spots, 5e-4), ad.price(contract, flat, spots)
    assert (np.abs(two.price - [exact(contract, flat, spot) for spot in spots]) <= two.error).all()
    assert np.array([two.delta, two.gamma, two.theta]) == pytest.approx(
        np.array([one.delta, one.gamma, one.theta]), abs=3e-3
    )
    assert two.solution.at(spots[0]) == pytest.approx(two.price[0], abs=0.01)


def test_a_dividend_that_can_wipe_out_the_share():
    batches = paths.simulate(100, 1, 0.03, 0, 0.4, steps=4, cash_dividends=[(0.4, 90)])
    value, error = monte_carlo.estimate(payoffs.asian("put", 100, QUARTERS), batches)
    model = ad.BlackScholes(0.03, 0.4, 0, [ad.CashDividend(0.4, 90)])
    assert ad.price(ad.Asian("put", 100, 1, fixings=QUARTERS), model, 100).price == pytest.approx(value, abs=4 * error)


@pytest.mark.parametrize(
    "contract, model, reason",
    [
        (ad.Asian("put", 100, 1, "american"), MODELS["heston"], "Heston with early exercise"),
        (ad.Asian("put", 100, 1), replace(MODELS["heston"], dividends=CASH), "Heston with cash dividends"),
        (ad.Lookback("put", None, 1), MODELS["cash"], "BlackScholes with cash dividends"),
        (ad.Lookback("put", None, 1), MODELS["local"], "LocalVol"),
        (ad.Lookback("put", None, 1), MODELS["heston"], "Heston"),
    ],
)
def test_what_needs_another_axis_is_refused(contract, model, reason):
    with pytest.raises(ad.InvalidInput, match=f"{type(contract).__name__} under {reason} is not supported"):
        ad.price(contract, model, 100)


def test_solve_does_not_guess_the_spot():
    with pytest.raises(ad.InvalidInput, match="no strike or average.*call price"):
        ad.solve(ad.Asian("put", None, 1), MODELS["cash"], 1e-2)


def test_the_geometric_field():
    with pytest.raises(ad.InvalidInput, match="geometric must be True or False"):
        ad.Asian("put", 100, 1, geometric="no")
    old = ad.Asian("put", 100, 1)
    del vars(old)["geometric"]  # as it was pickled before there was such a field
    assert pickle.loads(pickle.dumps(old)) == ad.Asian("put", 100, 1)
    expired = ad.price(ad.Asian("call", 5, 0, "european", [0], 4, 0, 1, True), MODELS["curves"], 9)
    assert [expired.price, expired.delta, expired.gamma] == pytest.approx([1, 1 / 3, -1 / 54])  # of 2 √S - 5


def test_books_and_the_command_line(monkeypatch, capsys):
    mean, model = ad.Asian("call", 100, 1, fixings=QUARTERS, geometric=True), ad.BlackScholes(RATE, 0.25)
    book = ad.price_many([mean, replace(mean, geometric=False)], model, 100)
    line = "call --asian --geometric --fixings 0.25,0.5,0.75,1 --spot 100 --strike 100 --expiry 1 --rate 0.3:2%,1:6%"
    monkeypatch.setattr(sys, "argv", ["adaptive", "price", *line.split(), "--vol", "0.25", "--json"])
    with pytest.raises(SystemExit):
        cli.main()
    (shown,) = json.loads(capsys.readouterr().out)["price"]
    assert [shown, book.price[0]] == pytest.approx([exact(mean, model)] * 2, abs=1e-3)
    assert book.price[1] == pytest.approx(on_lattice(replace(mean, geometric=False), model), abs=3e-3)
