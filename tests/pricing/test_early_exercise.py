"""The exercise boundary, and the Greeks beside it, against the integral equation."""

import pickle

import numpy as np
import pytest

import adaptive as ad
from studies.cases.sensitivities import KINDS, examine_greeks
from studies.independent import closed_form, conventions, integral_equation
from studies.tools.published import HESTON_MODEL, HESTON_PUT

PUT, MODEL = ad.Vanilla("put", 100, 0.25, "american"), ad.BlackScholes(0.05, 0.25)


def exact(right="put", spot=100.0, expiry=0.25, rate=0.05, dividend_yield=0.0, vol=0.25):
    return integral_equation.american(right, spot, 100, expiry, rate, dividend_yield, vol)[0]


def test_an_exercised_spot_has_no_vega_or_rho():
    call = ad.Vanilla("call", 100, 30 / 365, "american")
    result = ad.price(call, ad.BlackScholes(0.05, 0.15, 0.04), [129, 200], greeks=("vega", "rho"))
    assert [*result.price, *result.vega, *result.rho] == pytest.approx([29, 100, 0, 0, 0, 0], abs=1e-12)
    assert result.greek_errors["rho"].max() < 1e-2


def test_a_bermudan_exercised_today_has_no_vega_or_rho():
    result = ad.price(ad.Vanilla("put", 100, 1, [0, 0.5]), MODEL, 60, greeks=("vega", "rho"))
    assert (result.price, result.vega, result.rho, result.greek_errors["rho"]) == (40, 0, 0, 0)


def test_gamma_just_outside_the_exercise_region():
    result, gamma = ad.price(PUT, MODEL, 82.80), (exact(spot=82.81) - 2 * exact(spot=82.8) + exact(spot=82.79)) / 1e-4
    assert gamma == pytest.approx(0.0234, abs=1e-4)
    assert result.gamma == pytest.approx(gamma, rel=5e-3)
    assert abs(result.gamma - gamma) <= result.greek_errors["gamma"] + 2e-5


@pytest.mark.parametrize("offset", [-1e-5, 1e-5])
def test_a_spot_too_close_to_call_has_the_jump_in_gamma_as_its_error(offset):
    edge = integral_equation.exercise_boundary("put", 100, 0.25, 0.05, 0, 0.25, np.zeros(1))[0][0]
    jump = 2 * 0.05 * 100 / (0.25 * edge) ** 2
    for result in (ad.price(PUT, MODEL, edge * (1 + offset)), ad.price_many([PUT], MODEL, edge * (1 + offset))):
        assert jump <= result.greek_errors["gamma"] < 5 * jump


def test_rho_where_the_boundary_moves_with_the_rate():
    terms = {"expiry": 0.55, "dividend_yield": 0.05, "vol": 0.18}
    terms["spot"] = 1.003 * integral_equation.exercise_boundary("put", 100, 0.55, 0.005, 0.05, 0.18, np.zeros(1))[0][0]
    rho = (exact(rate=0.005 + 1e-7, **terms) - exact(rate=0.005 - 1e-7, **terms)) / 2e-7
    put = ad.Vanilla("put", 100, 0.55, "american")
    result = ad.price(put, ad.BlackScholes(0.005, 0.18, 0.05), terms["spot"], 1e-4, greeks=["rho"])
    assert abs(result.rho - rho) <= min(result.greek_errors["rho"], 0.02 * abs(rho))


@pytest.mark.parametrize("index", [123, 351])
def test_rho_when_the_rate_is_small_and_near_the_yield(index):
    *_, rho = examine_greeks(index, 1)
    assert rho["true"] - rho["accuracy"] <= rho["reported"]


def test_greek_errors_cover_a_seeded_sample():
    rows = [row for index in range(10 * len(KINDS)) for row in examine_greeks(index, 11)]
    assert sum(row["true"] - row["accuracy"] > row["reported"] for row in rows) <= 0.01 * len(rows)
    assert np.median([row["reported"] / row["size"] for row in rows if row["size"]]) < 2e-3


def test_theta_beside_a_knock_in_wall():
    def value(expiry):
        return closed_form.barrier_option("put", 85.01, 100, expiry, 0.05, 0, 0.25, conventions.Barrier(85, knock="in"))

    result = ad.price(ad.Barrier(ad.Vanilla("put", 100, 0.25), 85, knock="in"), MODEL, 85.01)
    assert result.theta == pytest.approx((value(0.2499) - value(0.2501)) / 2e-4, abs=1e-2)


@pytest.mark.parametrize(
    "right, market",
    [("put", (7 / 365, 0.005, 0.04, 0.3)), ("put", (3, 0.06, 0, 0.5)), ("call", (0.7, 0.03, 0.035, 0.4))],
)
def test_the_boundary_is_within_a_thousandth_and_within_its_error(right, market):
    expiry, rate, dividend_yield, vol = market
    found = ad.price(
        ad.Vanilla(right, 100, expiry, "american"), ad.BlackScholes(rate, vol, dividend_yield), 100
    ).boundary
    edge, accuracy = integral_equation.exercise_boundary(right, 100, *market, found.times)
    miss, held = np.abs((found.upper if right == "put" else found.lower) - edge), found.times <= 0.99 * expiry
    assert (np.maximum(miss, found.error) / edge)[held].max() < 1e-3
    assert (miss - accuracy <= found.error).mean() >= 0.99


def test_the_boundary_of_one_solve_has_an_error_too():
    found = ad.solve(PUT, MODEL, 1e-3).boundary
    edge, _ = integral_equation.exercise_boundary("put", 100, 0.25, 0.05, 0, 0.25, found.times)
    assert (np.abs(found.upper - edge) <= found.error).mean() > 0.95
    assert found.error[0] < 1


def test_a_boundary_pickles_with_its_error():
    found = ad.solve(PUT, ad.LocalVol(0.05, lambda s, t: 0.25), 1e-2, linear_solver="direct").boundary
    assert pickle.loads(pickle.dumps(found)).error.tolist() == found.error.tolist()


def test_the_heston_boundary_tends_to_black_scholes_within_its_error():
    found = ad.price(PUT, ad.Heston(0.05, 0.0625, 0, 0.0625, 0, 0), 100).boundary
    line = np.abs(found.states - 0.0625).argmin()
    edge, _ = integral_equation.exercise_boundary("put", 100, 0.25, 0.05, 0, found.states[line] ** 0.5, np.zeros(1))
    assert abs(found.upper[0, line] - edge[0]) <= found.error[0, line] < 0.5
    assert found.error.shape == found.upper.shape
    assert ad.price(HESTON_PUT, HESTON_MODEL, 10).boundary.error[0].max() < 0.2


def test_the_ends_of_the_domain_count_in_the_errors_of_the_greeks():
    terms = {"right": "call", "expiry": 0.06, "rate": 0.135, "dividend_yield": 0.097, "vol": 0.33}
    spot = 0.998 * integral_equation.exercise_boundary("call", 100, 0.06, 0.135, 0.097, 0.33, np.zeros(1))[0][0]
    result = ad.price(ad.Vanilla("call", 100, 0.06, "american"), ad.BlackScholes(0.135, 0.33, 0.097), spot, 1e-2)
    delta = (exact(spot=spot + 1e-3, **terms) - exact(spot=spot - 1e-3, **terms)) / 2e-3
    assert abs(result.delta - delta) <= result.greek_errors["delta"] < 1e-4
