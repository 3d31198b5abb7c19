"""Jumps, against Fourier integrals, Merton's series, Kou and Wang's first passage, and a published American."""

from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import adaptive as ad
from adaptive.engine.checking.nested import check
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems.market.jumps import NORMAL_RATES, NORMAL_WEIGHTS, law_of
from adaptive.problems.posing import pose
from adaptive.solvers.jumps import add_jumps
from adaptive.solvers.work import Work
from studies.independent import heston, jumps

MERTON, KOU = ad.LognormalJumps(1.5, -0.12, 0.2), ad.DoubleExponentialJumps(2, 0.35, 12, 6)
TERMS = (0.05, 2.0, 0.06, 0.5, -0.6)
PUT = ad.Vanilla("put", 100, 1)


def theirs(law):
    return (jumps.Merton if isinstance(law, ad.LognormalJumps) else jumps.Kou)(*astuple(law))


def covers(result, exact, tol=1e-3, accuracy=1e-9):
    return np.all(np.abs(result.price - exact) - accuracy <= result.error) and np.all(result.error <= tol)


def test_the_two_independent_methods_agree():
    market = ("call", 90, 100, 1, 0.04, 0.01, 0.2, theirs(MERTON))
    assert jumps.european(*market) == pytest.approx(jumps.merton_series(*market), abs=1e-10)


def test_the_exponentials_add_up_to_the_normal_density():
    w = np.linspace(0, 12, 500)
    assert np.abs((NORMAL_WEIGHTS * np.exp(-NORMAL_RATES * w[:, None])).real.sum(axis=1) - norm.pdf(w)).max() < 1e-10


def test_a_step_is_felt_rightly_across_uneven_cells():
    x = np.exp(np.cumsum(np.tile([0.002, 0.005], 500)) - 1.7)
    rises, found = x[500:502].mean(), np.zeros((1, len(x)))
    add_jumps(law_of(MERTON).on(x), (0, len(x)), 1 / MERTON.intensity, 1.0 * (x > rises)[None], found)
    away = slice(1, -1), np.abs(x[1:-1] - rises) > 0.02
    assert np.abs(found[0] - norm.cdf((np.log(x / rises) - 0.12) / 0.2))[away[0]][away[1]].max() < 1e-4


@pytest.mark.parametrize("law", [MERTON, KOU])
@pytest.mark.parametrize(
    "model",
    [ad.BlackScholes(0.04, 0.2, 0.01), ad.LocalVol(0.04, lambda s, t: 0.2, 0.01), ad.Heston(0.04, *TERMS, 0.01)],
)
def test_europeans_and_digitals(model, law):
    diffusion, model = heston.Heston(*TERMS) if isinstance(model, ad.Heston) else 0.2, replace(model, jumps=law)
    exact = partial(jumps.european, "put", 105, 100, 1, 0.04, 0.01, diffusion, theirs(law))
    assert covers(ad.price(PUT, model, 105), exact())
    assert covers(ad.price(ad.Digital("put", 100, 1, pays=10), model, 105, 1e-3), 10 * exact(digital=True))
    spread = exact() - jumps.european("put", 105, 80, 1, 0.04, 0.01, diffusion, theirs(law))
    assert covers(ad.price(ad.PiecewiseLinear([(0, 20), (80, 20), (100, 0), (200, 0)], 1), model, 105, 1e-3), spread)


@pytest.mark.parametrize("law", [MERTON, KOU])
def test_the_method_stays_second_order(law):
    posed = partial(pose, PUT, ad.BlackScholes(0.04, 0.2, jumps=law), np.array([100.0]))
    hierarchy = check(posed, Settings(6.0), 1e-4, Method(), Work(60)).hierarchy
    errors = np.abs(
        hierarchy.evidence().quotes[0, -3:, 0, 0] - jumps.european("put", 100, 100, 1, 0.04, 0, 0.2, theirs(law))
    )
    assert np.polyfit(np.log(hierarchy.levels[-3:]), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.15)
    assert errors[-1] < 5e-3


@pytest.mark.parametrize(
    "law",
    [
        ad.LognormalJumps(0.1, -1.5, 0.8),
        ad.LognormalJumps(600, -0.002, 0.008),
        ad.LognormalJumps(3, -0.1, 0),
        ad.DoubleExponentialJumps(400, 0.2, 150, 120),
        ad.DoubleExponentialJumps(0.3, 0.5, 2, 1),
        ad.DoubleExponentialJumps(0.3, 1, 3, 5),
    ],
)
def test_a_few_large_jumps_and_hundreds_of_small_ones(law):
    result = ad.price(ad.Vanilla("call", 100, 1), ad.BlackScholes(0.04, 0.15, jumps=law), 100, work_limit=2)
    assert covers(result, jumps.european("call", 100, 100, 1, 0.04, 0, 0.15, theirs(law)))


def test_greeks_under_jumps():
    def value(spot=100, expiry=1, rate=0.04, vol=0.2):
        return jumps.european("put", spot, 100, expiry, rate, 0, vol, theirs(MERTON))

    result, h = ad.price(PUT, ad.BlackScholes(0.04, 0.2, jumps=MERTON), 100, 1e-4, greeks=("vega", "rho")), 1e-4
    ways = {"delta": ("spot", 100, 1), "theta": ("expiry", 1, -1), "rho": ("rate", 0.04, 1), "vega": ("vol", 0.2, 1)}
    for name, (field, at, sign) in ways.items():
        exact = sign * (value(**{field: at + h}) - value(**{field: at - h})) / (2 * h)
        assert abs(getattr(result, name) - exact) <= result.greek_errors[name] < 2e-3 * abs(exact), name


def test_curves_and_dividends_move_the_forward():
    model = ad.BlackScholes(
        ad.Curve([0.4, 1], [0.02, 0.04]),
        ad.Curve([0.5, 1], [0.25, 0.2]),
        0,
        [ad.ProportionalDividend(0.3, 0.05)],
        jumps=KOU,
    )
    assert covers(ad.price(PUT, model, 100), jumps.european("put", 95, 100, 1, 0.04, 0, 0.2, theirs(KOU)))


@pytest.mark.parametrize("right, level", [("call", 120), ("put", 85)])
@pytest.mark.parametrize("model", [ad.BlackScholes(0.04, 0.2), ad.Heston(0.04, 0.04, 1, 0.04, 0, 0)])
def test_a_path_may_jump_over_a_barrier(model, right, level):
    result = ad.price(ad.Digital(right, level, 1, "american", 10), replace(model, jumps=KOU), 100, 1e-3)
    assert covers(result, 10 * jumps.one_touch(right, 100, level, 1, 0.04, 0, 0.2, theirs(KOU)), accuracy=2e-7)


def test_a_knock_in_and_its_knock_out_make_a_vanilla():
    model, exact = (
        ad.BlackScholes(0.04, 0.2, jumps=MERTON),
        jumps.european("put", 100, 100, 1, 0.04, 0, 0.2, theirs(MERTON)),
    )
    parts = [ad.price(ad.Barrier(PUT, 80, 130, knock), model, 100) for knock in ("in", "out")]
    assert abs(sum(part.price for part in parts) - exact) <= sum(part.error for part in parts)


def test_a_jump_leaves_no_instant_to_exercise_in():
    """Each jump knocks the put out, and between them the share drifts up, so it is as if interest were 20% higher."""
    put, crash = ad.Barrier(ad.Vanilla("put", 100, 1, "american"), lower=70), ad.LognormalJumps(0.2, -3, 0)
    between = ad.price(put, ad.BlackScholes(0.24, 0.3, 0.2 * np.exp(-3)), 100, 1e-5).price
    assert covers(ad.price(put, ad.BlackScholes(0.04, 0.3, jumps=crash), 100), between, accuracy=1e-5)


@pytest.mark.parametrize("model", [ad.BlackScholes(0.05, 0.15), ad.Heston(0.05, 0.0225, 1, 0.0225, 0, 0)])
def test_a_published_american(model):
    """d'Halluin, Forsyth and Labahn (2004)."""
    put, model = ad.Vanilla("put", 100, 0.25, "american"), replace(model, jumps=ad.LognormalJumps(0.1, -0.9, 0.45))
    assert covers(ad.price(put, model, [90, 100]), [10.003822, 3.241251], accuracy=2e-4)


def test_a_book_with_jumps_is_not_priced_without_them():
    chain = pd.DataFrame(
        {
            "right": "put",
            "strike": [90, 100, 110] * 2,
            "expiry": [0.5] * 3 + [1] * 3,
            "exercise": "european",
            "spot": 100,
        }
    )
    priced = ad.price_chain(chain, ad.BlackScholes(0.04, 0.2, jumps=MERTON))
    exact = [
        jumps.merton_series("put", 100, row.strike, row.expiry, 0.04, 0, 0.2, theirs(MERTON))
        for row in chain.itertuples()
    ]
    assert covers(priced, exact, 1.1e-3)


@pytest.mark.parametrize("model", [ad.BlackScholes(0.04, 0.2), ad.Heston(0.04, *TERMS)])
def test_no_intensity_gives_the_same_bits(model):
    put, idle = replace(PUT, exercise="american"), replace(model, jumps=ad.LognormalJumps(0, -0.1, 0.2))
    assert ad.price(put, idle, 100).price == ad.price(put, model, 100).price
    assert ad.price_many([put], idle, 100).price == ad.price_many([put], model, 100).price


JUMPY = ad.BlackScholes(0.04, 0.2, jumps=MERTON)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: ad.DoubleExponentialJumps(1, 0.5, 1, 5), "rate_up must be .* infinite"),
        (lambda: ad.LognormalJumps(-1, 0, 0.1), "intensity"),
        (lambda: ad.BlackScholes(0.04, 0.2, jumps=(1, 0, 0.1)), "jumps must be"),
        (lambda: ad.price(PUT, replace(JUMPY, jumps=ad.LognormalJumps(5000, 0, 0.01)), 100), "intensity times expiry"),
        (lambda: ad.price(ad.Asian("put", 100, 1), JUMPY, 100), "Asian with jumps"),
        (lambda: ad.price(PUT, JUMPY, 100, variant="C1a"), "variant"),
        (lambda: ad.price(PUT, JUMPY, 100, far_field="exact"), "far_field"),
        (lambda: ad.price(PUT, replace(JUMPY, dividends=[ad.CashDividend(0.5, 1)], escrowed=True), 100), "escrowed"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ad.InvalidInput, match=words):
        make()
