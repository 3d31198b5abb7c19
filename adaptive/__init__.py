"""Option prices from PDEs, to a tolerance instead of on a grid.

The names here are the whole public interface. The modules below them are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adaptive.books.implied import ImpliedVols, implied_vol
from adaptive.books.many import price_many
from adaptive.engine.planning.plan import Plan
from adaptive.engine.stepping.control import Step
from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.inputs.contracts import (
    Asian,
    Barrier,
    Contract,
    Digital,
    Exercise,
    Lookback,
    PiecewiseLinear,
    Right,
    Vanilla,
)
from adaptive.inputs.jumps import DoubleExponentialJumps, Jumps, LognormalJumps
from adaptive.inputs.market import CashDividend, Curve, Dividend, ProportionalDividend
from adaptive.inputs.models import BlackScholes, Heston, LocalVol, Model
from adaptive.inputs.vol_grid import VolGrid
from adaptive.pricing.boundary import Boundary
from adaptive.pricing.options import FarField, Greek, LinearSolver, Variant
from adaptive.pricing.result import Result
from adaptive.pricing.single import price, solve
from adaptive.pricing.solution import Solution, Stats

__version__ = "0.2.0"

__all__ = [
    "Asian",
    "Barrier",
    "BlackScholes",
    "Boundary",
    "CashDividend",
    "Contract",
    "Curve",
    "Digital",
    "Dividend",
    "DoubleExponentialJumps",
    "Exercise",
    "FarField",
    "Fit",
    "Greek",
    "Heston",
    "ImpliedVols",
    "InvalidInput",
    "Jumps",
    "LinearSolver",
    "LocalVol",
    "LognormalJumps",
    "Lookback",
    "Model",
    "PiecewiseLinear",
    "Plan",
    "ProportionalDividend",
    "Result",
    "Right",
    "Solution",
    "Stats",
    "Step",
    "ToleranceNotMet",
    "Vanilla",
    "Variant",
    "VolGrid",
    "calibrate",
    "implied_vol",
    "imply_carry",
    "invert_chain",
    "load_model",
    "price",
    "price_chain",
    "price_many",
    "read_chain",
    "save_model",
    "solve",
]

if TYPE_CHECKING:
    from adaptive.books.chains import invert_chain, price_chain
    from adaptive.files import load_model, read_chain, save_model
    from adaptive.fitting.calibration import calibrate
    from adaptive.fitting.carry import imply_carry
    from adaptive.fitting.result import Fit
else:  # hidden from type checkers, which would take it to make any misspelt name valid
    # These need pandas, which takes as long to import as everything else together.
    _LATER = {"read_chain": "files", "price_chain": "books.chains", "invert_chain": "books.chains"}
    _LATER |= {"calibrate": "fitting.calibration", "imply_carry": "fitting.carry", "Fit": "fitting.result"}
    _LATER |= {"load_model": "files", "save_model": "files"}

    def __getattr__(name: str) -> Any:
        if name in _LATER:
            return getattr(import_module(f"adaptive.{_LATER[name]}"), name)
        raise AttributeError(f"module 'adaptive' has no attribute {name!r}")
