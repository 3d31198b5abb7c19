"""What it costs to fit Heston to de-Americanised quotes, instead of the American quotes themselves.

The usual shortcut turns each quote into the European price at its Black-Scholes volatility. That takes off the premium
for early exercise that Black-Scholes gives, which is not Heston's.
"""

from typing import Any

import numpy as np
import pandas as pd

import adaptive as ad
from studies.tools.report import Report, main, panels

SPOT = 100.0
TRUTH: dict[str, Any] = {"v0": 0.04, "kappa": 2.0, "theta": 0.06, "xi": 0.7, "rho": -0.7}
BARRIER = ad.Barrier(ad.Vanilla("put", 100, 1.0), lower=75)


def american_chain(model: ad.Model, expiries: tuple[float, ...], tol: float) -> pd.DataFrame:
    strikes = [(t, round(SPOT * np.exp(0.22 * z * t**0.5), 1)) for t in expiries for z in np.linspace(-1.6, 1.2, 11)]
    rows = [("put" if strike < SPOT else "call", strike, t) for t, strike in strikes]
    chain = pd.DataFrame(rows, columns=["right", "strike", "expiry"]).assign(exercise="american", spot=SPOT)
    return chain.assign(quote=ad.price_chain(chain, model, tol=tol)["price"])


def de_americanised(chain: pd.DataFrame, rate: float) -> pd.DataFrame:
    european = chain.assign(exercise="european", vol=ad.invert_chain(chain, rate, 0.0)["implied_vol"])
    return european.assign(quote=ad.price_chain(european, rate=rate)["price"])


def run(report: Report) -> None:
    expiries, tol = ((0.25, 1.0, 2.0), 2e-3) if report.quick else ((0.08, 0.25, 0.5, 1.0, 2.0), 3e-4)
    rows = []
    for rate in report.each((0.05,) if report.quick else (0.01, 0.03, 0.05, 0.08), "rates"):
        truth = ad.Heston(rate, **TRUTH)
        chain, barrier = american_chain(truth, expiries, tol), ad.price(BARRIER, truth, SPOT, tol).price
        for method, quotes in {"de-Americanised": de_americanised(chain, rate), "American": chain}.items():
            model = ad.calibrate(quotes, "heston", rate, 0.0).model
            errors = {name: getattr(model, name) / value - 1 for name, value in TRUTH.items()}
            errors["barrier"] = ad.price(BARRIER, model, SPOT, tol).price / barrier - 1
            rows.append({"rate": rate, "quotes": method} | errors)
    caption = f"Relative errors in the parameters {TRUTH}, and in a one-year put at 100 that is knocked out at 75."
    table = report.table("bias", caption, rows, "+.2%", rate=".0%")

    figure, both = panels(2, sharey=True)
    for axes, (method, own) in zip(both, table.groupby("quotes", sort=False), strict=True):
        for name in (*TRUTH, "barrier"):
            axes.plot(100 * own["rate"], 100 * own[name], "o--" if name == "barrier" else "o-", label=name)
        axes.set(title=f"Fitted to {method} quotes", xlabel="rate, %")
        axes.grid(alpha=0.25)
    both[0].set(ylabel="error, %")
    both[1].legend(ncols=3, frameon=False)
    report.figure("bias", "The same errors against the rate.", figure)


if __name__ == "__main__":
    main("de_americanising", run, __doc__)
