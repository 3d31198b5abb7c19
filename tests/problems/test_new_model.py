"""The architecture page's recipe for a model, run as it is printed, against Schroder's formula."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ncx2

import adaptive as ad
from adaptive.inputs.models import Model
from studies.independent import closed_form

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], recipe := {"__name__": __name__})
MODEL, CALL = recipe["CEV"](0.05, 2.0, 0.5), ad.Vanilla("call", 100, 1)


def schroder(spot=100.0, strike=100.0, expiry=1.0, rate=0.05, scale=2.0):
    """The call for beta = 1/2."""
    k = 2 * rate / (scale**2 * np.expm1(rate * expiry))
    x, y = 2 * k * spot * np.exp(rate * expiry), 2 * k * strike
    return spot * ncx2.sf(y, 4, x) - strike * np.exp(-rate * expiry) * ncx2.cdf(x, 2, y)


def test_price_and_its_greeks():
    result = ad.price(CALL, MODEL, 100, 1e-4, greeks=("vega", "rho"))
    assert abs(result.price - schroder()) <= result.error <= 1e-4
    for greek, name, at in (("delta", "spot", 100), ("vega", "scale", 2), ("rho", "rate", 0.05)):
        exact = (schroder(**{name: at + 1e-4}) - schroder(**{name: at - 1e-4})) / 2e-4
        assert getattr(result, greek) == pytest.approx(exact, rel=1e-4)
    assert ad.price(CALL, MODEL, 100, plan=result.plan).price == result.price


def test_price_many_does_not_assume_scaling():
    terms = [(strike, expiry) for strike in (60, 100, 130) for expiry in (0.5, 1)]
    result = ad.price_many([ad.Vanilla("call", *each) for each in terms], MODEL, 100)
    assert (np.abs(result.price - [schroder(100, *each) for each in terms]) <= result.error).all()


def test_solve_the_boundary_and_the_plot(tmp_path):
    assert ad.solve(CALL, MODEL, 1e-5).at(100) == pytest.approx(schroder(), abs=2e-3)
    put, same = ad.Vanilla("put", 100, 1, "american"), ad.LocalVol(0.05, lambda s, t: 2 / np.sqrt(s))
    new, known = (ad.price(put, model, 100) for model in (MODEL, same))
    assert new.price == pytest.approx(known.price, abs=2e-3)
    assert new.boundary.region()[0] == pytest.approx(known.boundary.region()[0], rel=1e-3)
    new.plot(tmp_path / "put.png")
    assert (tmp_path / "put.png").stat().st_size


def test_a_dividend_that_can_wipe_the_share_out():
    paid = [ad.CashDividend(0.5, 60)]
    models = recipe["CEV"](0.05, 2.0, 0.5, 0, paid), ad.LocalVol(0.05, lambda s, t: 2 / np.sqrt(s), 0, paid)
    new, known = (ad.price(ad.Vanilla("put", 50, 1), model, 100, 1e-3).price for model in models)
    assert new == pytest.approx(known, abs=2e-3)


def test_implied_vol_inverts_its_price():
    vol = ad.implied_vol(CALL, ad.price(CALL, MODEL, 100, 1e-5).price, 100, 0.05)
    assert closed_form.european("call", 100, 100, 1, 0.05, 0, vol) == pytest.approx(schroder(), abs=1e-3)


def test_what_a_model_has_not_stated_is_refused():
    @dataclass(frozen=True)
    class Bare(Model):
        rate: float = 0.05
        dividend_yield: float = 0.0
        dividends: tuple = ()

    with pytest.raises(ad.InvalidInput, match="model must be one of BlackScholes"):
        ad.price(CALL, Bare(), 100)
    with pytest.raises(ad.InvalidInput, match="'vega', which Bare does not define"):
        Bare().bumped("vega", 0.01)
    for build in (
        lambda: ad.price(ad.Lookback("put", 1, 1), MODEL, 1),
        lambda: ad.price(CALL, MODEL, 1, far_field="exact"),
    ):
        with pytest.raises(ad.InvalidInput, match="BlackScholes"):
            build()
