"""The two test problems of Persson and von Sydow, and their converged values.

The converged values come from independent finite differences (Heston, to 5e-6) and QuantLib 1.44 (Seydel's put).
"""

import numpy as np

import adaptive as ad

SEYDEL_PUT, SEYDEL_MODEL, SEYDEL_VALUE = ad.Vanilla("put", 50, 0.4166, "american"), ad.BlackScholes(0.1, 0.4), 4.283937

HESTON_PUT = ad.Vanilla("put", 10, 0.25, "american")
# The paper prints a long-run variance of 0.6, but its tables are for 0.16.
HESTON_MODEL = ad.Heston(rate=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1)
HESTON_SPOTS = np.arange(8.0, 13.0)
HESTON_VALUES = {
    0.0625: np.array([2.000000, 1.107625, 0.520034, 0.213679, 0.082045]),
    0.25: np.array([2.078371, 1.333640, 0.795983, 0.448277, 0.242807]),
}
