"""The true error is within `tol` and within `error`, against values from outside the solver."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import adaptive as ad
from adaptive.engine.checking.nested import Checked
from adaptive.engine.problem import Settings
from adaptive.pricing.single import shortfall
from adaptive.problems.posing import pose
from adaptive.solvers.work import OutOfWork
from studies import cases, compliance
from studies.fixed_meshes import marched, quotes
from studies.independent import closed_form, heston
from studies.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES, SEYDEL_MODEL, SEYDEL_PUT

KINDS = ["european", "american", "one_cash_dividend", "digital", "barrier", "lookback", "heston_european"]


@pytest.mark.parametrize("kind", KINDS)
def test_seeded_sample_against_independent_values(kind):
    checked = uncovered = 0
    for index in range(40):
        one = cases.case(index, 11, getattr(cases.textbook, kind))
        against, value, accuracy = compliance.reference(one, 0.2) if one.independent else (None, 0, 0)
        for tol in (1e-3 * one.scale, max(one.tolerance, 1e-4 * ("heston" in kind)) * one.scale):
            if against == compliance.INDEPENDENT:
                result = ad.price(one.contract, one.model, one.spot, tol)
                miss = abs(result.price - value) - accuracy
                assert max(miss, result.error) <= tol, one
                checked, uncovered = checked + 1, uncovered + (miss > result.error)
    assert checked >= 20
    assert uncovered <= 1


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_the_papers_heston_put(tol):
    result = ad.price(HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, tol)
    assert (np.abs(result.price - HESTON_VALUES[0.0625]) <= result.error + 5e-6).all()
    assert result.error.max() <= tol


@pytest.mark.parametrize(
    "kind, index, seed",
    [
        ("early_asian", 602, 1),
        ("asian", 464, 1),
        ("asian", 264, 0),
        ("early_asian", 329, 0),
        ("dividends_and_curves", 720, 0),
        ("heston_american", 308, 0),
        ("any_barrier", 2726, 7),
    ],
)
def test_cases_that_once_missed_or_were_refused(kind, index, seed):
    one = cases.case(index, seed, getattr(cases.textbook, kind))
    tol, (value, accuracy) = one.tolerance * one.scale, compliance.tighter_solve(one, 2.0)
    assert accuracy < tol
    assert abs(ad.price(one.contract, one.model, one.spot, tol).price - value) <= tol + accuracy


def test_paths_that_sink_to_a_distant_strike_are_on_the_mesh():
    result = ad.price(ad.Vanilla("put", 100, 30), ad.BlackScholes(0.05, 3.0), 1e12, 1e-3)
    assert result.price == pytest.approx(closed_form.european("put", 1e12, 100, 30, 0.05, 0.0, 3.0), abs=1e-3)


@pytest.mark.parametrize(
    "terms",
    [
        (0, 2, 0.04, 0.5, -1),
        (0.04, 0, 0.04, 0.5, 0.3),
        (0.04, 2, 0.04, 0.3, 1),
        (0.09, 3, 0.02, 0, 0),
        (0.04, 0.5, 0.04, 1, -0.9),
    ],
)
def test_heston_corners(terms):
    result = ad.price(ad.Vanilla("call", 100, 2), ad.Heston(0.03, *terms), 100, 1e-2)
    assert abs(result.price - heston.european("call", 100, 100, 2, 0.03, 0.0, heston.Heston(*terms))) <= result.error


@pytest.mark.parametrize("vol", [0.0, 1e-6, 1e-4])
def test_strong_drift_through_an_exercised_end(vol):
    result = ad.price(
        ad.Vanilla("put", 107, 0.7, "american"), ad.BlackScholes(0.05, vol, 0, [ad.CashDividend(0.3, 2)]), 100, 5e-4
    )
    assert result.price == pytest.approx(109 * np.exp(-0.015) - 100, abs=5e-4)  # exercised just after the drop
    assert result.plan.levels[-1] == 5


def test_long_steps_with_strong_correlation():
    model = ad.Heston(0.0, 0.04, 0.5, 0.04, 1.0, -0.9)
    result = ad.price(ad.Vanilla("call", 100, 10), model, 100, 1e-3, work_limit=10)
    assert (
        abs(result.price - heston.european("call", 100, 100, 10, 0, 0, heston.Heston(0.04, 0.5, 0.04, 1.0, -0.9)))
        <= result.error
    )


def test_zero_volatility_does_not_oscillate():
    spots = np.linspace(80, 120, 81)
    result = ad.price(ad.Vanilla("put", 100, 1), ad.BlackScholes(0.05, 0.0), spots, 1e-5)
    assert result.price == pytest.approx(np.maximum(100 * np.exp(-0.05) - spots, 0), abs=1e-5)


@pytest.mark.parametrize(
    "contract, formula",
    [(ad.Vanilla("put", 1, 1), closed_form.european), (ad.Digital("put", 1, 1), closed_form.cash_digital)],
)
def test_second_order_with_the_strike_between_nodes(contract, formula):
    problem = pose(contract, ad.BlackScholes(0.05, 0.3), np.array([1.4]), Settings())
    exact = formula("put", 1.4, 1, 1, 0.05, 0.0, 0.3)
    errors = [
        abs(quotes(marched(problem, (np.exp(np.linspace(-1.71, 1.9, n + 1)),), n))[0, 0] - exact)
        for n in (100, 200, 400)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 5e-5


def test_second_order_for_the_american_put_under_heston():
    result = ad.price(HESTON_PUT, HESTON_MODEL, 10.0, 1e-3)
    problem = pose(HESTON_PUT, HESTON_MODEL, np.array([10.0]), result.plan.settings)
    errors = [abs(quotes(marched(problem, result.plan.mesh(n), 6 * n))[0, 0] - 0.520034) for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.35)
    assert errors[1] < 3e-4


@pytest.mark.parametrize("xi", [0, 0.01, 0.05])
def test_a_strip_of_americans_from_zero_variance_is_worth_at_least_the_europeans(xi):
    terms, spots = (0.0, 1.58, 0.161, xi, 0.23), 100 * np.exp(np.linspace(0, 0.324, 150))
    model = ad.Heston(0.002, *terms, dividend_yield=0.0976)
    result = ad.price(ad.Vanilla("call", 100, 0.0363, "american"), model, spots, 0.1, work_limit=1)
    european = heston.european("call", 100, 100, 0.0363, 0.002, 0.0976, heston.Heston(*terms))  # by Fourier inversion
    assert european <= result.price[0] + result.error[0] < european + 0.1


def test_an_order_that_two_plans_did_not_show_is_not_believed_at_once():
    expiry, rate, spot = 0.19764104881929498, 0.08917931327712222, 103.60722367122344
    terms = (0.05204962692926852, 1.2863146990981307, 0.03564904986891974, 0.9489418013280138, 1.0)
    try:
        result = ad.price(
            ad.Digital("call", 100, expiry, pays=100), ad.Heston(rate, *terms, rate), spot, 0.01, work_limit=20
        )
    except ad.ToleranceNotMet as refusal:
        result = refusal.result
    exact = 100 * heston.cash_digital(
        "call", spot, 100, expiry, rate, rate, heston.Heston(*terms)
    )  # by Fourier inversion
    assert abs(result.price - exact) <= result.error


def test_a_hopeless_tolerance_raises_with_the_best_result_and_little_work():
    with pytest.raises(ad.ToleranceNotMet, match="try tol=") as raised:
        ad.price(HESTON_PUT, HESTON_MODEL, 10.0, 1e-12)
    best = pickle.loads(pickle.dumps(raised.value)).result
    assert best.price == pytest.approx(0.520034, abs=2e-5)
    assert best.stats.steps < 1000


def test_a_refusal_never_advises_a_tighter_tolerance():
    result = ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, 1e-2)
    verdict = SimpleNamespace(errors=np.array([[0.8]]))
    too_hopeful = Checked(verdict, None, [], OutOfWork("the work ran out"), reachable=0.008)
    assert "try tol=9.6e-01 or looser" in str(shortfall(0.1, too_hopeful, result))


def test_the_work_limit_is_kept():
    with pytest.raises(ad.ToleranceNotMet, match="work_limit"):
        ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, 1e-8, work_limit=0.01)


def test_a_result_prints_only_justified_digits():
    result = ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, 1e-2)
    shown = repr(result).splitlines()[1].split()[1]
    assert float(shown) == pytest.approx(4.283937, abs=1e-2)
    assert 10.0 ** -len(shown.split(".")[1]) > result.error / 10


def test_a_plan_that_stops_short_of_a_closed_end_says_so():
    """The value is from backward Euler on a uniform grid, extrapolated."""
    calm, wild = (ad.BlackScholes(0.01, vol, dividends=[ad.CashDividend(0.1, 0.87)]) for vol in (0.25, 0.75))
    barrier = ad.Barrier(ad.Vanilla("put", 100, 2), upper=110)
    reused = ad.price(barrier, wild, 70, plan=ad.price(barrier, calm, 100).plan)
    assert abs(reused.price - 34.65113) <= reused.error < 0.02
    with pytest.raises(ad.InvalidInput, match="wipe the share out"):
        ad.price(barrier, calm, 100, plan=ad.price(barrier, wild, 100).plan)
