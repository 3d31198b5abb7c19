"""Carry and calibration, on quotes from known models."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import adaptive as ad
from adaptive.fitting import forward_equation, parametric, rounds
from adaptive.fitting.fourier import Fourier
from adaptive.solvers.steps import ABSENT, EVENT, tabulate
from studies import de_americanising
from studies.independent import closed_form, heston, integral_equation
from studies.tools.report import Report

ROOT = Path(__file__).parents[2]
RATE, YIELD = 0.05, 0.01
TRUTH = {"v0": 0.05, "kappa": 2.0, "theta": 0.07, "xi": 0.7, "rho": -0.6}
JUMPS = {"intensity": 0.5, "mean": -0.15, "std": 0.1}


def made(price, exercise="european", expiries=(0.2, 0.6, 1.0), strikes=9):
    """`price` takes a right, a strike and an expiry."""
    places = [(round(100 * math.exp(z * t**0.5), 1), t) for t in expiries for z in np.linspace(-0.35, 0.25, strikes)]
    rows = [(right, *place, price(right, *place)) for place in places for right in ("put", "call")]
    return pd.DataFrame(rows, columns=["right", "strike", "expiry", "quote"]).assign(exercise=exercise, spot=100.0)


def with_spread(chain, half=0.02):
    return chain.assign(bid=chain.quote - half, ask=chain.quote + half)


def quantlib(engine, process, american=False):
    """A pricer for `made`, whose expiries must be whole days."""
    today = ql.Settings.instance().evaluationDate
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, YIELD)]
    pricer = engine(process(*curves, ql.QuoteHandle(ql.SimpleQuote(100.0)), *TRUTH.values()))

    def price(right, strike, expiry):
        end = today + round(365 * expiry)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, end) if american else ql.EuropeanExercise(end))
        option.setPricingEngine(pricer)
        return option.NPV()

    return price


@pytest.fixture(scope="module")
def european():
    return made(lambda right, k, t: heston.european(right, 100, k, t, RATE, YIELD, heston.Heston(**TRUTH)))


@pytest.fixture(scope="module")
def american():
    """Heston prices by Fourier integral, plus the premiums of QuantLib's grid, whose own errors then cancel."""
    engine = lambda process: ql.FdHestonVanillaEngine(ql.HestonModel(process), 50, 80, 20)  # noqa: E731
    early, late = (quantlib(engine, ql.HestonProcess, style) for style in (True, False))

    def price(right, strike, expiry):
        premium = early(right, strike, expiry) - late(right, strike, expiry) if right == "put" else 0.0
        return heston.european(right, 100, strike, expiry, RATE, YIELD, heston.Heston(**TRUTH)) + premium

    return made(price, "american", (0.2, 1.0, 2.0))


@pytest.mark.parametrize(
    "terms", [(0.04, 2, 0.05, 0.6, -0.7), (0.01, 15, 0.08, 3.3, -0.5), (0.5, 0, 0, 1, 0.6), (0.04, 0, 0.1, 0, 0)]
)
def test_fourier_prices_match_a_contour_integral(terms):
    expiries, moneyness = np.repeat([1 / 365, 0.3, 10], 3), np.tile([0.7, 1.0, 1.6], 3)
    model = heston.Heston(*terms)
    expected = [
        heston.european("put" if x > 1 else "call", x, 1, t, 0, 0, model)
        for x, t in zip(moneyness, expiries, strict=True)
    ]
    assert Fourier(moneyness, expiries).time_values(ad.Heston(0, *terms)) == pytest.approx(expected, abs=1e-10)


def test_the_forward_equation_returns_a_flat_volatility():
    mesh, values = forward_equation.strike_mesh(0.05, 3.0), None
    for start, end in [(0, 0.1), (0.1, 0.12), (0.12, 1)]:
        times, ks = forward_equation.step_ends(start, end), np.exp(0.2 * end**0.5 * np.linspace(-3, 3, 12))
        before, knots = np.zeros(len(mesh)) if values is None else values[:, 0].copy(), np.array([50.0, 150.0])
        steps = tabulate(times[1:] - start, 0.0, 0.0, EVENT, ABSENT)
        values = forward_equation.advance(mesh, before, steps, np.ones(len(steps)), knots, np.full((2, 1), 0.2))
        for k, value in zip(ks, forward_equation.read_off(mesh, values, ks)[:, 0], strict=True):
            low, high = (closed_form.european("call" if k > 1 else "put", 1, k, end, 0, 0, v) for v in (0.1995, 0.2005))
            assert low < value < high


def test_carry_of_american_quotes_survives_stale_and_crossed_ones():
    price = lambda right, k, t: integral_equation.american(right, 100, k, t, RATE, 0.08, 0.25)[0]  # noqa: E731
    chain = with_spread(made(price, "american", (0.2, 1.0)))
    chain.loc[[10, 27], "quote"] *= 1.3
    chain.loc[9, ["bid", "quote"]] = 20.0
    curve = ad.imply_carry(chain, RATE)
    assert (curve.times, curve.values) == ((0.2, 1.0), pytest.approx([0.08, 0.08], abs=2e-4))


def test_carry_allows_for_the_shape_of_the_smiles():
    """Volatility that falls with time makes early exercise worth more than one volatility can say."""
    truth, chain = ad.Heston(RATE, 0.12, 3, 0.04, 0.6, -0.6, YIELD), made(lambda *_: 0.0, "american", (0.2, 1.0, 2.0))
    curve = ad.imply_carry(chain.assign(quote=ad.price_chain(chain, truth, tol=5e-3).price), RATE)
    assert np.abs((np.array(curve.values) - YIELD) * curve.times).max() < 4e-4


def test_carry_is_beside_the_dividends_given():
    """Parity holds in any model, so quotes on the spot less the dividend's value have that dividend's forward."""
    bare = 100 - 3 * math.exp(-RATE * 0.1)
    chain = made(lambda right, k, t: closed_form.european(right, bare, k, t, RATE, 0, 0.25))
    assert ad.imply_carry(chain, RATE, [ad.CashDividend(0.1, 3)]).values == pytest.approx([0] * 3, abs=1e-4)


def test_a_stale_spot_is_named_and_an_expiry_beyond_any_yield_is_left_out():
    chain = made(lambda right, k, t: closed_form.european(right, 100, k, t, RATE, 0, 0.25), expiries=(0.004, 0.2, 1))
    with pytest.warns(UserWarning) as notes:
        fit = ad.calibrate(chain.assign(spot=102.0), "local-vol", RATE)
    assert "put the spot at 100, not 102" in str(notes[0].message)
    assert set(fit.table.status[chain.expiry == 0.004]) == {"no yield makes the puts and calls of its expiry agree"}


def test_heston_from_european_quotes_with_the_yield_implied(european):
    fit = ad.calibrate(european, "heston", RATE)
    assert fit.parameters.value.to_dict() == pytest.approx(TRUTH, rel=1e-4)
    assert fit.model.dividend_yield.values == pytest.approx([YIELD] * 3, abs=1e-6)
    assert (fit.rms < 1e-6, fit.inside, set(fit.parameters.note)) == (True, None, {""})


def test_heston_from_american_quotes(american):
    """QuantLib's premiums are first order in its grid, which here is worth 1% of kappa."""
    fit = ad.calibrate(american, "heston", RATE, YIELD)
    assert {name: getattr(fit.model, name) for name in TRUTH} == pytest.approx(TRUTH, rel=0.015)


def test_bates_from_quantlibs_prices():
    engine = lambda process: ql.BatesEngine(ql.BatesModel(process), 1e-10, 100_000)  # noqa: E731
    price = quantlib(engine, lambda *terms: ql.BatesProcess(*terms, *JUMPS.values()))
    model = ad.calibrate(made(price, expiries=(10 / 365, 0.2, 1.0)), "bates", RATE, YIELD).model
    assert {name: getattr(model, name) for name in TRUTH} | vars(model.jumps) == pytest.approx(TRUTH | JUMPS, rel=1e-3)


def test_standard_errors_match_the_scatter_of_repeated_fits(european):
    noise = np.random.default_rng(0).normal(0, 0.01, (20, len(european)))
    chains = (with_spread(european.assign(quote=european.quote + each)) for each in noise)
    found = pd.concat(ad.calibrate(chain, "heston", RATE, YIELD, start=TRUTH).parameters for chain in chains)
    ratios = found.groupby(level=0).error.mean() / found.groupby(level=0).value.std()
    assert ratios.between(0.65, 1.5).all()


def test_stale_quotes_do_not_steer_heston(european):
    chain = european.copy()
    chain.loc[[8, 24, 40], "quote"] *= 1.3
    fit = ad.calibrate(with_spread(chain), "heston", RATE, YIELD)
    assert fit.parameters.value.to_dict() == pytest.approx(TRUTH, rel=0.05)
    assert fit.inside == pytest.approx(24 / 27)


def test_parameters_that_are_fixed_undetermined_or_on_a_bound_are_said_to_be(european):
    one = european[european.expiry == 0.6]
    assert "not determined" in str(ad.calibrate(one.round(2), "heston", RATE, YIELD))
    held = ad.calibrate(one, "heston", RATE, YIELD, fixed={"kappa": 2, "theta": 0.07})
    assert held.parameters.value.to_dict() == pytest.approx(TRUTH, rel=1e-4)
    assert held.parameters.note.tolist() == ["", "fixed", "fixed", "", ""]
    flat = made(lambda right, k, t: closed_form.european(right, 100, k, t, RATE, YIELD, 0.25))
    assert ad.calibrate(flat, "heston", RATE, YIELD, fixed={"rho": -0.5}).parameters.note["xi"] == "on a bound"


def test_a_local_volatility_reprices_american_quotes_and_its_table_is_true():
    truth = ad.LocalVol(RATE, lambda s, t: 0.25 * (s / 100) ** -0.5, YIELD, [ad.CashDividend(0.3, 2)])
    chain = made(lambda *_: 0.0, "american", (0.2, 1.0), 25)
    chain = with_spread(chain.assign(quote=ad.price_chain(chain, truth, tol=1e-3).price), 0.01)
    fit = ad.calibrate(chain, "local-vol", RATE, YIELD, truth.dividends)
    used = fit.table[fit.table.status == "ok"]
    solved = ad.price_chain(used, fit.model, tol=5e-4)
    assert (len(used), fit.inside) == (50, 1)
    assert solved.price.between(used.bid, used.ask).all()
    assert ((solved.price - used.model_price).abs() <= solved.error + used.model_error).all()
    spots = np.linspace(85, 115, 7)
    assert fit.model.vol(spots, 0.7) == pytest.approx(truth.vol(spots, 0.7), rel=0.02)
    again = ad.invert_chain(used.drop(columns=["bid", "ask"]), dividends=truth.dividends).implied_vol
    assert used.implied_vol.to_numpy() == pytest.approx(again.to_numpy(), abs=1e-5)


def test_every_row_is_in_the_table_with_a_result_or_a_reason(european):
    chain = with_spread(european).assign(adjusted=False, underlying="$A_$").set_axis([7] * len(european))
    spoiled = {0: ("bid", 0.0), 2: ("bid", 9.0), 4: ("adjusted", True), 6: ("expiry", 0.0), 8: ("strike", -1.0)}
    for row, (name, value) in spoiled.items():
        chain.iloc[row, chain.columns.get_loc(name)] = value
    fit = ad.calibrate(chain, "heston", RATE, YIELD)
    table = fit.table
    words = {0: "no bid", 1: "in the money", 2: "above its ask", 4: "adjusted", 6: "expires", 8: "strike", 9: "ok"}
    assert all(word in table.status.iloc[row] for row, word in words.items())
    assert table.index.equals(chain.index)
    assert (table.model_price.notna() == (table.status == "ok")).all()
    assert (table.model_price - table.quote).abs().max() < 1e-5
    figure = fit.plot()
    figure.draw_without_rendering()  # which raises if the underlying is read as mathtext
    calls, puts = [line.get_ydata() for line in figure.axes[-1].lines if line.get_label() == "Heston"]
    assert [*puts, *calls] == pytest.approx(table.query("expiry == 1").implied_vol.dropna().to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda chain: chain.iloc[:8], {}, "4 usable quotes in 8 rows.*at least 6"),
        (lambda chain: chain.assign(underlying=chain.right), {}, "2 values of underlying"),
        (lambda chain: chain.assign(quote_date=chain.expiry), {}, "3 values of quote_date"),
        (lambda chain: chain.assign(spot=100 + 10 * chain.expiry), {}, "spots from 102 to 110"),
        (lambda chain: chain[chain.right == "put"], {}, "give a dividend_yield"),
        (lambda chain: chain.assign(spot=1000.0), {}, "check the spot"),
        (lambda chain: chain.assign(quote=500.0), {"dividend_yield": 0}, "0 usable quotes in 54 rows.*upper bound"),
        (lambda chain: chain.iloc[:2].assign(exercise="american"), {}, "1 usable quotes in 2 rows"),
        (None, {"family": "sabr"}, "family must be one of"),
        (None, {"fixed": {"sigma": 1}}, "each name in fixed"),
        (None, {"start": {"rho": -2}}, "rho must be"),
        (None, {"fixed": TRUTH}, "nothing to fit"),
        (None, {"family": "local-vol", "start": TRUTH}, "has none"),
    ],
)
def test_refusals(european, change, options, message):
    with pytest.raises(ad.InvalidInput, match=message):
        ad.calibrate(change(european) if change else european, **{"family": "heston", "rate": RATE} | options)


def test_a_poor_fit_warns_and_an_unfinished_one_raises(european, american, monkeypatch):
    with pytest.warns(UserWarning, match="the fit is poor"):
        ad.calibrate(european, "heston", RATE, YIELD, fixed={"v0": 0.5, "kappa": 0.1})
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 1)
    with pytest.raises(ad.ToleranceNotMet, match="did not settle"):
        ad.calibrate(american, "heston", RATE, YIELD)
    monkeypatch.setattr(parametric, "MOST_EVALUATIONS", 1)
    monkeypatch.setattr(parametric, "SKETCH_EVALUATIONS", 1)
    with pytest.raises(ad.ToleranceNotMet, match="did not converge"):
        ad.calibrate(european, "heston", RATE, YIELD)


def test_de_americanising_biases_what_the_fit_recovers(tmp_path):
    report = Report("de_americanising", tmp_path, quick=True)
    de_americanising.run(report)
    worst = report.tables["bias"].set_index("quotes").drop(columns="rate").abs().max(axis=1)
    assert worst["American"] < 0.003 < 0.015 < worst["de-Americanised"]


def test_the_pages_examples_run(tmp_path, monkeypatch):
    page = (ROOT / "docs/fitting.md").read_text(encoding="utf-8").replace("docs/", f"{ROOT.as_posix()}/docs/")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert isinstance(ad.load_model("model.json"), ad.Heston)
