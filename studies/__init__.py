"""Scripts that regenerate the tables, figures and benchmarks in the manual."""

NAMES = (
    "heston_tables",
    "constant_volatility",
    "linear_solvers",
    "adaptivity",
    "artificial_boundary",
    "dividend_boundary",
    "asian_tables",
    "de_americanising",
    "cross_check",
    "benchmark",
    "compliance",
    "abrupt_curves",
    "tuning",
)
