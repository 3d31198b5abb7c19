"""Cases for what comes with a price: the Greeks and the exercise boundary, against outside values; and its plan."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import adaptive as ad
from studies.cases.draw import DAY, Draw
from studies.independent import closed_form, conventions, heston, integral_equation

GREEKS = ("delta", "gamma", "theta", "vega", "rho")
TOLERANCES = (1e-4, 1e-5, 1e-6)
LAST_SHARE = 0.01  # of the life, in which the boundary is too steep to be held to its aim
SHIFTS = np.linspace(0.0, 1e-3, 15)  # of one input, under a reused plan

# The price from a spot, an expiry, a rate and a volatility, and whether to take the cheaper of two resolutions.
Formula = Callable[[float, float, float, float, bool], float]
Made = tuple[Any, Any, Formula]


def european(d: Draw) -> Made:
    contract, formula, times = d.pick(
        (ad.Vanilla(d.right, d.strike, d.expiry), closed_form.european, 1.0),
        (ad.Digital(d.right, d.strike, d.expiry, pays=d.strike), closed_form.cash_digital, d.strike),
    )

    def value(spot: float, expiry: float, rate: float, vol: float, _: bool) -> float:
        return times * formula(d.right, spot, d.strike, expiry, rate, d.dividend_yield, vol)

    return contract, d.black_scholes(), value


def barrier(d: Draw) -> Made:
    terms: dict[str, Any] = d.barriers() | {"rebate": 0.0}

    def value(spot: float, expiry: float, rate: float, vol: float, _: bool) -> float:
        market = d.right, spot, d.strike, expiry, rate, d.dividend_yield
        return closed_form.barrier_option(*market, vol, conventions.Barrier(**terms))

    return ad.Barrier(ad.Vanilla(d.right, d.strike, d.expiry), **terms), d.black_scholes(), value


def heston_european(d: Draw) -> Made:
    terms = d.between(0.02, 0.2), d.uniform(0.5, 5.0), d.between(0.02, 0.2), d.uniform(0.1, 1.2), d.uniform(-0.9, 0.3)
    d.vol = math.sqrt(terms[0])
    d.spot = d.near(d.strike, 2.0)

    def value(spot: float, expiry: float, rate: float, vol: float, _: bool) -> float:
        model = heston.Heston(vol**2, *terms[1:])
        return heston.european(d.right, spot, d.strike, expiry, rate, d.dividend_yield, model)

    return ad.Vanilla(d.right, d.strike, d.expiry), ad.Heston(d.rate, *terms, d.dividend_yield), value


def american(d: Draw) -> Made:
    """Early exercise always pays somewhere, and the rate and the yield are often close."""
    earned = d.between(0.003, 0.1)
    forgone = d.pick(0.0, d.uniform(0.0, 0.1), earned * d.uniform(0.7, 1.4))
    d.rate, d.dividend_yield = (earned, forgone) if d.right == "put" else (forgone, earned)

    def value(spot: float, expiry: float, rate: float, vol: float, cheap: bool) -> float:
        size = 16 if cheap else 24
        return integral_equation.american(d.right, spot, d.strike, expiry, rate, d.dividend_yield, vol, size)[0]

    return ad.Vanilla(d.right, d.strike, d.expiry, "american"), d.black_scholes(), value


def _boundary(d: Draw, times: Any) -> tuple[Any, Any]:
    return integral_equation.exercise_boundary(d.right, d.strike, d.expiry, d.rate, d.dividend_yield, d.vol, times)


def beside_the_boundary(d: Draw) -> Made:
    made = american(d)
    edge = _boundary(d, np.zeros(1))[0][0]
    d.spot = edge * math.exp(d.pick(-1, 1) * d.spread * d.between(1e-3, 0.3))
    return made


KINDS = (european, barrier, heston_european, american, beside_the_boundary, beside_the_boundary)


def _drawn(seed: int, index: int) -> Draw:
    d = Draw(seed, index)
    d.vol, d.expiry = d.between(0.08, 0.8), d.between(2 * DAY, 3.0)
    d.spot = d.near(d.strike, 2.5)
    return d


def _differences(d: Draw, formula: Formula, rough: bool) -> Any:
    """Central differences, with longer steps and a cheaper formula if `rough`."""
    point = np.array((d.spot, d.expiry, d.rate, d.vol))
    steps = (2e-4 if rough else 1e-4) * np.array((d.spot * d.spread, d.expiry, 0.02 * d.spread, d.vol))

    def value(at: Any) -> float:
        return formula(at[0], at[1], at[2], at[3], rough)

    up, down = (np.array([value(point + sign * row) for row in np.diag(steps)]) for sign in (1, -1))
    delta, ageing, rho, vega = (up - down) / (2 * steps)
    gamma = (up[0] - 2 * value(point) + down[0]) / steps[0] ** 2
    noise = 4e-16 * max(d.spot, d.strike) / np.array((steps[0], steps[0] ** 2 / 4, steps[1], steps[3], steps[2]))
    return np.array((delta, gamma, -ageing, vega, rho)), noise


def examine_greeks(index: int, seed: int) -> list[dict[str, Any]]:
    """A row for each Greek. The accuracy of its reference is the change from a rougher one, and rounding."""
    d, kind = _drawn(seed, index), KINDS[index % len(KINDS)]
    contract, model, formula = kind(d)
    tolerance = d.pick(*TOLERANCES[: 2 if kind is heston_european else 3])
    result = ad.price(contract, model, d.spot, tolerance * d.strike, greeks=("vega", "rho"))
    (exact, noise), (rough, _) = (_differences(d, formula, each) for each in (False, True))
    return [
        {"case": index, "kind": kind.__name__.replace("_", " "), "greek": name, "size": abs(value)}
        | {"true": abs(getattr(result, name) - value), "reported": result.greek_errors[name], "accuracy": accuracy}
        for name, value, accuracy in zip(GREEKS, exact, np.abs(exact - rough) + noise, strict=True)
    ]


def examine_boundary(index: int, seed: int) -> dict[str, Any]:
    """The boundary's worst relative error before the last part of the life, and the share of times that are covered."""
    d = _drawn(seed, index)
    contract, model, _ = american(d)
    boundary = ad.price(contract, model, d.strike).boundary
    assert boundary is not None
    exact, accuracy = _boundary(d, boundary.times)
    miss = np.abs((boundary.upper if d.right == "put" else boundary.lower) - exact) - accuracy
    held = boundary.times <= (1 - LAST_SHARE) * d.expiry
    return {
        "case": index,
        "worst": float((miss / exact)[held].max()),
        "covered": float((miss <= boundary.error).mean()),
    }


def examine_reused_plan(index: int, seed: int) -> dict[str, Any]:
    """How far Heston prices on one plan stray from a cubic in one input, relative to the strike."""
    d = _drawn(seed, index)
    european_contract, model, _ = heston_european(d)
    contract = replace(european_contract, exercise=("european", "american")[index % 2])
    plan = ad.price(contract, model, d.spot).plan
    name = d.pick("rate", "kappa", "theta", "xi", "rho")
    models = [replace(model, **{name: getattr(model, name) + shift}) for shift in SHIFTS.tolist()]
    prices = [ad.price(contract, each, d.spot, plan=plan).price for each in models]
    smooth = np.polynomial.Polynomial.fit(SHIFTS, prices, 3)(SHIFTS)
    return {"case": index, "exercise": contract.exercise, "noise": np.abs(prices - smooth).max() / d.strike}
