"""The true error is within `tol` and within `error`, against values from outside the solver."""

import pickle
from itertools import count, islice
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
from studies.independent import closed_form, heston
from studies.tools.fixed_meshes import marched, quotes
from studies.tools.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES, SEYDEL_MODEL, SEYDEL_PUT

KINDS = ["european", "american", "one_cash_dividend", "digital", "barrier", "lookback", "heston_european"]


@pytest.mark.parametrize("kind", KINDS)
def test_seeded_sample_against_independent_values(kind):
    """The first 30 cases for which the generator offers one. None of them may be passed over."""
    drawn = (cases.case(index, 11, getattr(cases.textbook, kind)) for index in count())
    uncovered = 0
    for one in islice((one for one in drawn if one.independent), 30):
        value, accuracy = one.independent()
        assert accuracy <= 1e-5 * one.scale, one
        for tol in (1e-3 * one.scale, max(one.tolerance, 1e-4 * ("heston" in kind)) * one.scale):
            result = ad.price(one.contract, one.model, one.spot, tol)
            miss = abs(result.price - value) - accuracy
            assert max(miss, result.error) <= tol, one
            uncovered += miss > result.error
    assert uncovered <= 1


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_the_papers_heston_put(tol):
    result = ad.price(HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, tol)
    assert (np.abs(result.price - HESTON_VALUES[0.0625]) <= result.error + 5e-6).all()
    assert result.error.max() <= tol


HARD_CASES = {
    "an American Asian at a negative rate": (
        ad.Asian("put", 100, 0.29550687442165363, "american"),
        ad.BlackScholes(-0.024024862547844524, 0.47246958369581443, -0.024024862547844524),
        93.27976814775194,
        0.1,
    ),
    "fixings a vast variance apart": (
        ad.Asian("call", 100, 27.718761597719375, fixings=np.linspace(0, 27.718761597719375, 12)[1:]),
        ad.BlackScholes(0.025910185917285618, 2.703546842740251),
        73.68969538431067,
        1e-4,
    ),
    "a vast variance in an Asian under way": (
        ad.Asian("put", 100, 17.005813212345583, average=86.8448534547099, elapsed=22.563885852346257),
        ad.BlackScholes(0.08749833454161586, 2.189365341009515, 0.09193890185621284),
        285.685326165032,
        1e-2,
    ),
    "a floating American Asian under strong drift": (
        ad.Asian("put", None, 3, "american"),
        ad.BlackScholes(-0.005105547261129252, 0.06368547654299833, 0.05388354453562207),
        95.94431172404009,
        0.009594431172404009,
    ),
    "an American butterfly with dividends hours apart": (
        ad.PiecewiseLinear(
            [(0, 0), (89.15700923230244, 0), (100, 20), (112.1616806811517, 0), (900, 0)],
            0.08430535397877811,
            "american",
        ),
        ad.BlackScholes(
            0.1010082837603141,
            0.3952805335316608,
            0.027273921297109587,
            [
                ad.ProportionalDividend(time, 0.005571414640645107)
                for time in (0.0037274724613854293, 0.004353430787511191, 0.03349179625949949, 0.06048398838709828)
            ],
        ),
        115.83842929735172,
        1e-2,
    ),
    "a long Heston call beside its boundary": (
        ad.Vanilla("call", 127.93746927392019, 6.706032578304858, "american"),
        ad.Heston(
            0.0985057029647977,
            0.057343608695339804,
            1.8834752285534806,
            0.13615611898339522,
            0.8844994278565305,
            -0.14478215397011107,
            0.042491261914999114,
        ),
        455.17591921484114,
        0.012793746927392019,
    ),
    "a knock-in that a dividend wipes out at expiry": (
        ad.Barrier(ad.Vanilla("put", 100, 0.802523352306952), 99.81495510698569, 100.48740662554236, "in"),
        ad.BlackScholes(
            0.07763143048825674,
            0.002513272911699462,
            -0.03786248302646879,
            [ad.CashDividend(0.802523352306952, 145.79950163012015)],
        ),
        99.9545515859329,
        1e-2,
    ),
}


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases_against_a_far_tighter_solve(name):
    contract, model, spot, tol = HARD_CASES[name]
    value, accuracy = compliance.tighter_solve(cases.Case(name, contract, model, spot, 100, tol / 100, None), 2.0)
    assert accuracy < tol
    assert abs(ad.price(contract, model, spot, tol).price - value) <= tol + accuracy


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


def test_an_order_is_not_believed_until_the_density_is_resolved():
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


def test_the_plot_shows_the_steps_behind_the_price():
    result = ad.price(SEYDEL_PUT, ad.BlackScholes(0.1, 0.4, dividends=[ad.CashDividend(0.2, 1)]), 50)
    sizes = result.plot().axes[3].lines[0].get_ydata()
    assert len(sizes) == result.stats.steps
    assert sizes.sum() == pytest.approx(SEYDEL_PUT.expiry)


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
