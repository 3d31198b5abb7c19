"""The two test problems of Persson and von Sydow, and their converged values.

The Heston values are those of `studies.independent.heston_grid`, good to 5e-6; a full run of `studies.heston_tables`
prints them. Seydel's put is from QuantLib 1.44.
"""

import numpy as np

import adaptive as ad

SEYDEL_PUT, SEYDEL_MODEL, SEYDEL_VALUE = ad.Vanilla("put", 50, 0.4166, "american"), ad.BlackScholes(0.1, 0.4), 4.283937

HESTON_PUT = ad.Vanilla("put", 10, 0.25, "american")
# The paper prints a long-run variance of 0.6, but its tables are for 0.16.
HESTON_MODEL = ad.Heston(rate=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1)
HESTON_SPOTS = np.arange(8.0, 13.0)
HESTON_VALUES = {
    0.0625: np.array([2.000000, 1.107623, 0.520034, 0.213679, 0.082044]),
    0.25: np.array([2.078371, 1.333640, 0.795983, 0.448277, 0.242808]),
}
