"""Option prices from PDEs, to a tolerance instead of on a grid."""

from adaptive.errors import InvalidInput, ToleranceNotMet
from adaptive.inputs.contracts import Asian, Barrier, Digital, Lookback, PiecewiseLinear, Vanilla
from adaptive.inputs.market import CashDividend, Curve, ProportionalDividend
from adaptive.inputs.models import BlackScholes, Heston, LocalVol
from adaptive.pricing.result import Result
from adaptive.pricing.single import price, solve
from adaptive.pricing.solution import Solution
