"""Heston's model, and Bates's with its lognormal jumps, by least squares in volatility."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime, least_squares

from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.fitting.fourier import Fourier
from adaptive.fitting.rounds import Family
from adaptive.fitting.targets import Targets
from adaptive.inputs.checks import number, refuse, word
from adaptive.inputs.jumps import LognormalJumps
from adaptive.inputs.models import BlackScholes, Heston, Model
from estimators import Array


class Parameter(NamedTuple):
    low: float
    high: float
    size: float  # stands in for a value that is near zero, as the scale of slopes and of standard errors


# The bounds take in every market that is quoted, and keep to models that the solver prices in seconds.
DIFFUSION = {
    "v0": Parameter(1e-5, 25.0, 1e-3),
    "kappa": Parameter(0.01, 50.0, 0.2),
    "theta": Parameter(1e-5, 25.0, 1e-3),
    "xi": Parameter(0.01, 10.0, 0.1),
    "rho": Parameter(-0.99, 0.99, 0.3),
}
JUMP_TERMS = {
    "intensity": Parameter(0.0, 25.0, 0.05),
    "mean": Parameter(-1.0, 1.0, 0.05),
    "std": Parameter(0.01, 1.0, 0.05),
}
PARAMETERS = {"heston": DIFFUSION, "bates": DIFFUSION | JUMP_TERMS}
# Searches start from slow and fast reversion; and under Bates from rare crashes, and from frequent small moves.
STARTS = (
    {"kappa": 1.5, "rho": -0.6, "intensity": 0.2, "mean": -0.15, "std": 0.15},
    {"kappa": 8.0, "rho": -0.2, "intensity": 2.0, "mean": -0.02, "std": 0.05},
)
MOST_EVALUATIONS, SKETCH_EVALUATIONS = 400, 25  # a search usually takes 10 to 60
SKETCH_WIDTH = 0.02  # of a volatility: all expiries count alike in a sketch, and a miss past this counts linearly
NUDGE_SHARE = 1e-6  # of a parameter, for a slope: far above the rounding in a wing's volatility
OUTLYING = 8.0  # times the upper quartile of the misses, which is nine standard deviations of normal noise
BEST_QUOTED = 2e-5  # of volatility. No quote is known better, so an exact fit does not prove its parameters.
ON_BOUND = 1e-3  # of a parameter's size


def given_values(family: str, field: str, given: Any) -> dict[str, float]:
    """`start` or `fixed`, checked. A model stands for all its parameters."""
    known = PARAMETERS[family]
    if isinstance(given, Heston):
        given = {name: value for name, value in _terms_of(given).items() if name in known}
    if given is not None and not isinstance(given, Mapping):
        raise refuse(field, given, "a dict such as {'kappa': 2.0}, or a Heston model")
    found = {}
    for name, value in (given or {}).items():
        found[word(f"each name in {field}", name, known)] = number(f"{name} in {field}", value, -np.inf, np.inf)
    _model(BlackScholes(0.0, 0.0), {name: each.high for name, each in known.items()} | found)  # refuses a bad value
    return found


def _model(market: Model, terms: dict[str, float]) -> Heston:
    jumps = LognormalJumps(*(terms[name] for name in JUMP_TERMS)) if "intensity" in terms else None
    v0, kappa, theta, xi, rho = (terms[name] for name in DIFFUSION)
    return Heston(market.rate, v0, kappa, theta, xi, rho, market.dividend_yield, market.dividends, jumps=jumps)


def _terms_of(model: Model) -> dict[str, Any]:
    return vars(model) | (vars(model.jumps) if model.jumps else {})


class Parametric(Family):
    settled = 0.05  # kappa and xi trade off, so that a small change in the smiles is a larger one in them
    poor = 0.2  # even on an index, only the shortest expiries' wings miss by more

    def __init__(self, targets: Targets, family: str, start: dict[str, float], fixed: dict[str, float]) -> None:
        super().__init__(targets)
        self._names, self._fixed = list(PARAMETERS[family]), fixed
        self._free = {name: known for name, known in PARAMETERS[family].items() if name not in fixed}
        if not self._free:
            problem = "fixed holds every parameter, so there is nothing to fit"
            raise InvalidInput(problem, "use price_chain, or free one", "fixed", fixed)
        targets.quotes.require(len(self._free) + 1, f"a fit of {len(self._free)} parameters")
        self._fourier = Fourier(targets.moneyness, targets.quotes.rows["expiry"])
        self._low, self._high, self._sizes = np.array(list(self._free.values())).T
        guesses = [guess | start for guess in _guesses(targets)[: 1 if start else None]]
        self._starts = np.unique([[guess[name] for name in self._free] for guess in guesses], axis=0)
        self._jacobian = np.empty((0, 0))
        self._loss: dict[str, Any] | None = None

    def fit(self, vols: Array) -> tuple[Model, Array]:
        widths = self.targets.widths
        if self._loss is None:
            self._loss = self._choose_loss(vols, widths)
        best = self.search(vols, widths, MOST_EVALUATIONS, **self._loss)
        # A search that matches the quotes has arrived, even if it is still drifting along a valley.
        if not best.success and np.abs(best.fun * widths).max() > BEST_QUOTED:
            raise ToleranceNotMet(
                f"the fit did not converge in {MOST_EVALUATIONS} steps, and had reached {self._terms(best.x)}",
                remedy="fix a parameter that the quotes do not determine, or give a start",
            )
        self._jacobian = best.jac
        return self.model(best.x), self._twin_vols(best.x)

    def search(self, vols: Array, widths: Array, most: int, **loss: Any) -> Any:
        """scipy's result from the best start. The next search begins where it ends."""

        def misses(x: Array) -> Array:
            return (self._twin_vols(x) - vols) / widths

        def slopes(x: Array) -> Array:
            return approx_fprime(x, misses, NUDGE_SHARE * np.maximum(np.abs(x), self._sizes))

        bounds, options = (self._low, self._high), {"x_scale": "jac", "ftol": 1e-7, "max_nfev": most} | loss
        found = [least_squares(misses, np.clip(x, *bounds), slopes, bounds, **options) for x in self._starts]
        best = min(found, key=lambda each: each.cost)
        self._starts = best.x[None]
        return best

    def _choose_loss(self, vols: Array, widths: Array) -> dict[str, Any]:
        """Plain squares, unless some quotes are far out. Squares hide those, so a rough fit in moduli seeks them."""
        plain = self.search(vols, widths, MOST_EVALUATIONS)
        misses = np.abs(self.search(vols, widths, SKETCH_EVALUATIONS, loss="soft_l1").fun)
        edge = max(OUTLYING * np.quantile(misses, 0.75), 1.0)
        if misses.max() > edge:
            return {"loss": "huber", "f_scale": edge}
        self._starts = plain.x[None]
        return {}

    def model(self, x: Array) -> Heston:
        return _model(self.targets.market, self._terms(x))

    def priced(self, model: Model, twin_vols: Array, tols: Array, executor: Executor) -> tuple[Array, Array]:
        """Options that are their own twins need no solver, if a finer rule agrees with the one that was fitted."""
        targets = self.targets
        if targets.is_own_twin.all():
            assert isinstance(model, Heston)
            values = Fourier(targets.moneyness, targets.quotes.rows["expiry"], finer=2).time_values(model)
            errors = targets.worths * np.abs(values - self._fourier.time_values(model))
            if (errors <= tols).all():
                return targets.floors + targets.worths * np.maximum(values, 0.0), errors
        return self.solved(model, executor, np.arange(len(tols)), tols)

    def parameters(self, model: Model, misses: Array) -> pd.DataFrame:
        """Standard errors are those of weighted least squares, with the scatter taken from the `misses`."""
        terms, widths = _terms_of(model), self.targets.widths
        x = np.array([terms[name] for name in self._free])
        residuals = np.minimum(np.hypot(misses, BEST_QUOTED) / widths, (self._loss or {}).get("f_scale", np.inf))
        scatter = np.sqrt(np.sum(residuals**2) / (len(misses) - len(x)))
        scales = np.maximum(np.abs(x), self._sizes)
        _, strengths, directions = np.linalg.svd(self._jacobian * scales, full_matrices=False)
        errors = scatter * scales * np.linalg.norm(directions.T / np.maximum(strengths, 1e-100), axis=1)
        bound = np.minimum(x - self._low, self._high - x) < ON_BOUND * scales
        notes = np.select([bound, errors > scales / 2], ["on a bound", "not determined"], "")
        free = pd.DataFrame({"error": errors, "note": notes}, index=list(self._free)).reindex(self._names)
        values = [terms[name] for name in self._names]
        return free.fillna({"error": 0.0, "note": "fixed"}).assign(value=values)[["value", "error", "note"]]

    def _terms(self, x: Array) -> dict[str, float]:
        return dict(zip(self._free, x.tolist(), strict=True)) | self._fixed

    def _twin_vols(self, x: Array) -> Array:
        return self.targets.twin_vols(self._fourier.time_values(self.model(x)))


def _guesses(targets: Targets) -> list[dict[str, float]]:
    """STARTS, with variances from the money at the first and last expiries, and an xi near the Feller condition's."""
    terms, distances = targets.quotes.terms, np.abs(np.log(targets.moneyness))
    v0, theta = (
        np.median(targets.vols[terms == term][np.argsort(distances[terms == term])[:3]]) ** 2
        for term in (terms.min(), terms.max())
    )
    return [{"v0": v0, "theta": theta, "xi": np.sqrt(4 * start["kappa"] * theta)} | start for start in STARTS]


def heston_sketch(targets: Targets) -> Heston:
    """A model with roughly the quotes' shape, for corrections that are small. It need not have converged."""
    family = Parametric(targets, "heston", {}, {"kappa": 2.0} if np.ptp(targets.quotes.terms) == 0 else {})
    widths = SKETCH_WIDTH * targets.vols
    return family.model(family.search(targets.vols, widths, SKETCH_EVALUATIONS, loss="soft_l1").x)
