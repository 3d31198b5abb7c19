"""What jumps leave unsmoothed when little diffuses, and a bound on the part of it that a mesh cannot see.

Paths with no jump carry the payoff's kink along as sharp as the diffusion leaves it. If jumps are of nearly one size,
so do those with any number of them, and the price ripples with the spot. The compensating drift moves all this across
the mesh, where waves that are too short for the cells or the steps die out. Every level then loses the same waves, so
the levels agree, and only the law of the jumps can tell what is missing.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.inputs.jumps import Jumps, LognormalJumps
from estimators import Array

HARMONICS = np.arange(1.0, 1001.0)  # of the ripple; if later ones matter, so do these
OVERTONES = np.geomspace(1.0, 1e3, 31)  # times the highest frequency that is carried
SMOOTHED = 9.0  # a wave whose frequency is this many times 1 / width has been damped below rounding
MARGIN = 2.0  # a wave that arrives out of phase is wrong by twice its height
# A wave's error shows within about this many of its radians from a kink, and falls exponentially beyond.
ERROR_RANGE = 4.0


class Ripples(NamedTuple):
    """Lengths are in ln S, and heights are for a payoff with a unit kink or jump."""

    jumps: Jumps
    expected: float  # the number of jumps
    width: float  # the standard deviation of the diffusion alone
    travel: float  # how far the drift between jumps moves a wave across the mesh
    decay: int  # the power of its frequency with which the payoff's waves fall: 2 for a kink, and 1 for a jump
    distances: Array | None  # from the end of each probe's path with no jump to the kink, if that is all there is

    def unseen(self, cell: float, steps: int) -> Array | None:
        """Bounds on u and its first two derivatives in ln S, by probe or for all; or None if nothing is lost."""
        highest = self._highest_carried(cell, steps)
        if highest * self.width > SMOOTHED:
            return None
        unjumped, rippled = self._without_a_jump(highest), self._of_one_size(highest)
        unjumped[0] = 0.0  # a lone kink that is smeared leaves a slow order in the price, which levels do show
        return MARGIN * (unjumped + rippled)

    def _highest_carried(self, cell: float, steps: int) -> float:
        """The frequency at which central differences, or BDF2, put a wave out of phase by a radian."""
        travel = max(self.travel, cell)
        return min((6 / (travel * cell**2)) ** (1 / 3), (3 * steps**2) ** (1 / 3) / travel)

    def _without_a_jump(self, highest: float) -> Array:
        frequencies = highest * OVERTONES
        bands = frequencies * math.log(OVERTONES[1])
        return self._sum(frequencies, math.exp(-self.expected) * bands, self.distances)

    def _of_one_size(self, highest: float) -> Array | float:
        """The characteristic function revives at each multiple of 2π over the size."""
        jumps = self.jumps
        if not isinstance(jumps, LognormalJumps) or abs(jumps.mean) <= jumps.std:
            return 0.0
        first = 2 * math.pi / abs(jumps.mean)
        frequencies = first * (HARMONICS + math.floor(highest / first))
        alike = np.exp(-((frequencies * jumps.std) ** 2) / 2)
        peaks = np.exp(-self.expected * (1 - alike)) - math.exp(-self.expected)
        band = first / max(math.sqrt(2 * math.pi * self.expected), 1.0)
        nearest = None
        if self.distances is not None:
            nearest = self.distances - jumps.mean * np.maximum(np.round(self.distances / jumps.mean), 0.0)
        return self._sum(frequencies, peaks * band, nearest)

    def _sum(self, frequencies: Array, masses: Array, distances: Array | None) -> Array:
        """Fourier's integral over bands of the characteristic function, which have these `masses` before diffusion."""
        heights = masses * np.exp(-((frequencies * self.width) ** 2) / 2) / (math.pi * frequencies**self.decay)
        radians = np.outer(frequencies, 0.0 if distances is None else np.abs(distances))
        decay = np.exp(np.minimum(1 - radians / ERROR_RANGE, 0.0))
        return (heights * frequencies ** np.arange(3)[:, None]) @ decay
