"""Option prices from PDEs, to a tolerance instead of on a grid.

The names here are the whole public interface. The modules below them are private and may change.
"""

from typing import TYPE_CHECKING, Any

from adaptive.books.implied import ImpliedVols, implied_vol
from adaptive.books.many import price_many
from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.inputs.contracts import Asian, Barrier, Digital, Lookback, PiecewiseLinear, Vanilla
from adaptive.inputs.market import CashDividend, Curve, ProportionalDividend
from adaptive.inputs.models import BlackScholes, Heston, LocalVol
from adaptive.inputs.vol_grid import VolGrid
from adaptive.pricing.boundary import Boundary
from adaptive.pricing.result import Result
from adaptive.pricing.single import price, solve
from adaptive.pricing.solution import Solution

if TYPE_CHECKING:
    from adaptive.files import read_chain

__all__ = [
    "Asian",
    "Barrier",
    "BlackScholes",
    "Boundary",
    "CashDividend",
    "Curve",
    "Digital",
    "Heston",
    "ImpliedVols",
    "InvalidInput",
    "LocalVol",
    "Lookback",
    "PiecewiseLinear",
    "ProportionalDividend",
    "Result",
    "Solution",
    "ToleranceNotMet",
    "Vanilla",
    "VolGrid",
    "implied_vol",
    "price",
    "price_many",
    "read_chain",
    "solve",
]


def __getattr__(name: str) -> Any:
    # pandas takes as long to import as everything else together.
    if name == "read_chain":
        from adaptive.files import read_chain

        return read_chain
    raise AttributeError(f"module 'adaptive' has no attribute {name!r}")
