"""What `price` and `price_many` return, and how it prints."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from adaptive.engine.planning.plan import Plan
from adaptive.errors import InvalidInput
from adaptive.pricing.boundary import Boundary
from adaptive.pricing.solution import Solution, Stats
from estimators import Array

if TYPE_CHECKING:
    from pandas import DataFrame

Value = TypeVar("Value", float, Array)

MOST_DIGITS = 10
MOST_ROWS = 12  # that a result prints


def justified(value: float, error: float) -> str:
    """`value` down to the first digit that `error` may touch."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.3g}"
    size = max(abs(value), error)
    if size == 0:
        return "0"
    last = math.floor(math.log10(max(error, size * 10.0**-MOST_DIGITS)))
    if last < -12 or size >= 1e12:
        return "0" if abs(value) <= error else f"{value:.{max(math.floor(math.log10(size)) - last, 0)}e}"
    return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Generic[Value]):
    """Prices with their estimated errors and Greeks: floats for one spot, otherwise arrays like `spot`.

    `theta` and `charm` are per year of passing time, and the others per unit. Those after `theta` are None unless
    asked for. `plan` and `solution` are None if nothing had to be solved, and in the results of `price_many`.
    """

    spot: Value
    price: Value
    error: Value
    delta: Value
    gamma: Value
    theta: Value
    vega: Value | None
    rho: Value | None
    greek_errors: dict[str, Value]
    stats: Stats
    plan: Plan | None = None
    solution: Solution | None = None
    vanna: Value | None = None
    volga: Value | None = None
    charm: Value | None = None
    _index: Any = None

    @property
    def boundary(self) -> Boundary | None:
        """The exercise region, from solves of its own on first use; None if the holder has no choice."""
        return None if self.solution is None else self.solution.boundary

    def to_frame(self) -> "DataFrame":
        """A row for each price, with each Greek and then its error. A Series of spots gives its index."""
        from pandas import DataFrame

        columns = {name: getattr(self, name) for name in ("spot", "price", "error", *self.greek_errors)}
        columns |= {f"{name}_error": errors for name, errors in self.greek_errors.items()}
        return DataFrame({name: np.ravel(values) for name, values in columns.items()}, index=self._index)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the price, the exercise boundary, the mesh and the steps.

        Saves to `path` if given; returns the figure.
        """
        if self.solution is None or self.plan is None:
            raise InvalidInput(
                "there is nothing to plot, as this result has no single solution", "plot a `price` of a live contract"
            )
        from adaptive.pricing.plots import draw_result

        return draw_result(self.solution, self.solution._times_on(self.plan), self.spot, self.price, path)

    def __repr__(self) -> str:
        rows = table(self, MOST_ROWS)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
        more = np.size(self.price) - MOST_ROWS
        return "\n".join(lines + [f"... and {more} more"] * (more > 0))


def table(result: Result[Any], most: int | None = None) -> list[list[str]]:
    """A header, then a row for each price, with only the digits that the errors justify."""

    def column(values: Any) -> list[float]:
        return np.ravel(values)[:most].tolist()

    columns = {
        "spot": [f"{spot:.10g}" for spot in column(result.spot)],
        "price": list(map(justified, column(result.price), column(result.error))),
        "error": [f"{error:.1e}" if error else "0" for error in column(result.error)],
    }
    for name, errors in result.greek_errors.items():
        columns[name] = list(map(justified, column(getattr(result, name)), column(errors)))
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
