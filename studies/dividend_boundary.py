"""Meyer's American puts: his table 1, his figures 1 and 2, and his check of gamma at the exercise boundary."""

import numpy as np

import adaptive as ad
from studies.independent import integral_equation
from studies.tools.report import Report, main, panels

RATE, VOL = 0.12, 0.4
PUT = ad.Vanilla("put", 1.0, 0.5, "american")
MODEL = ad.BlackScholes(RATE, VOL, dividends=[ad.CashDividend(0.15, 0.015), ad.CashDividend(0.4, 0.02)])


def boundary_today(result: ad.Result) -> float:
    assert result.boundary is not None
    return result.boundary.region(0.0)[0][1]


def run(report: Report) -> None:
    rows = [{"source": "Meyer, 200 steps", "boundary": 0.98482, "price": 0.0024885}]
    for tol in report.each((1e-6, 1e-7, 1e-8), "tolerances"):
        result = ad.price(ad.Vanilla("put", 1.0, 0.001, "american"), ad.BlackScholes(0.1, 0.2, 0.02), 1.0, tol)
        rows.append({"source": f"ours, tol {tol:g}", "boundary": boundary_today(result), "price": result.price})
    edge = integral_equation.exercise_boundary("put", 1.0, 0.001, 0.1, 0.02, 0.2, np.zeros(1))[0][0]
    value, _ = integral_equation.american("put", 1.0, 1.0, 0.001, 0.1, 0.02, 0.2)
    rows.append({"source": "integral equation", "boundary": edge, "price": value})
    report.table(
        "table-1",
        "Table 1: the put 0.001 years from expiry.",
        rows,
        ".7f",
        boundary=".5f",
    )

    spots = np.linspace(0.55, 1.6, 211)
    across = ad.price(PUT, MODEL, spots, 1e-6)
    assert across.boundary is not None
    figure, (axes,) = panels(1, 6)
    axes.plot(across.boundary.times, across.boundary.upper, ".", markersize=3)
    axes.set(xlabel="time", ylabel="exercise boundary", xlim=(0, 0.5))
    report.figure("figure-1", "Figure 1: the boundary vanishes before each dividend, at 0.15 and 0.4.", figure)
    figure, row = panels(4, 3)
    speed = np.gradient(across.gamma, spots)
    speed[spots < boundary_today(across) + 0.006] = np.nan  # gamma jumps at the boundary
    for axes, (name, values) in zip(
        row, {"price": across.price, "delta": across.delta, "gamma": across.gamma, "speed": speed}.items(), strict=True
    ):
        axes.plot(spots, values)
        axes.set(title=name, xlabel="spot")
    report.figure("figure-2", "Figure 2: the price and its first three derivatives today.", figure)

    edge = boundary_today(across)
    distances = np.array([0.002, 0.004, 0.006])
    gamma = np.polyfit(distances, ad.price(PUT, MODEL, edge + distances, 1e-7).gamma, 2)[-1]
    checks = [
        {"source": "Meyer", "boundary": 0.648113, "gamma there": 3.43, "2r / (σ s)²": 3.570},
        {"source": "ours", "boundary": edge, "gamma there": gamma, "2r / (σ s)²": 2 * RATE / (VOL * edge) ** 2},
    ]
    report.table(
        "gamma",
        "The equation fixes gamma at the boundary s. Ours is extrapolated from three spots beside it.",
        checks,
        ".4f",
    )


if __name__ == "__main__":
    main("dividend_boundary", run, __doc__)
