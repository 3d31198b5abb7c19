"""The table of steps that every solver consumes, and the one rule for restarting.

With k a step and θ its ratio to the last, variable-step BDF2 is equations (18) to (21) of Persson and von Sydow:

    (I - γA) uⁿ⁺¹ = uⁿ + β (uⁿ - uⁿ⁻¹) + γλ,    β = θ² / (1 + 2θ),    γ = k (1 + θ) / (1 + 2θ).

With θ = 0 it is backward Euler. An age is the time marched since a period began.
"""

import math

import numpy as np

from estimators import Array
from estimators.jit import kernel

# A step's columns: γ and β; the scale and shift that make the floor from the obstacle's shape; θ, k, and its last age.
WEIGHT, MEMORY, FLOOR_SCALE, FLOOR_SHIFT, RATIO, SIZE, AGE = range(7)
# What a period starts with: an event, which changes u; a break in the coefficients; or only a date that steps land on.
EVENT, BREAK, LANDING = range(3)

# After a break, backward Euler takes only this share of the first step. BDF2 over the rest is then nearly the trapezoid
# rule, so many breaks cost little accuracy.
LEAD = 1 / 16
MAX_RATIO = 20.0  # after a step this much shorter, its history is mostly solver error: restart instead

# While age < until, the floor is scale (shape + origin) exp(growth age) + shift exp(shift_growth age).
Motion = tuple[float, float, float, float, float, float]  # scale, origin, growth, shift, shift_growth, until
STILL: Motion = (1.0, 0.0, 0.0, 0.0, 0.0, math.inf)
ABSENT: Motion = (1.0, 0.0, 0.0, 0.0, 0.0, -math.inf)


@kernel
def floor_terms(motion: Motion, age: float) -> tuple[float, float]:
    scale, origin, growth, shift, shift_growth, until = motion
    if age >= until:
        return 1.0, -math.inf
    scale *= math.exp(growth * age)
    return scale, scale * origin + shift * math.exp(shift_growth * age)


@kernel
def tabulate(ages: Array, age: float, last_size: float, start: int, motion: Motion) -> Array:
    """The steps from `age` through `ages`, after one of `last_size`, in a period with this `start`.

    History is dropped at an event. It is at a break too, or it would carry the obstacle's push past the date.
    """
    restarts = age == 0 and start != LANDING
    leads = int(restarts and start == BREAK)
    steps = np.empty((leads + len(ages), AGE + 1))
    for n in range(len(steps)):
        end = ages[n - leads] if n >= leads else LEAD * ages[0]
        size = end - age
        remembers = size < MAX_RATIO * last_size and (n > 0 or not restarts)
        ratio = size / last_size if remembers else 0.0
        steps[n, WEIGHT] = size * (1 + ratio) / (1 + 2 * ratio)
        steps[n, MEMORY] = ratio * ratio / (1 + 2 * ratio)
        steps[n, FLOOR_SCALE], steps[n, FLOOR_SHIFT] = floor_terms(motion, end)
        steps[n, RATIO] = ratio
        steps[n, SIZE] = last_size = size
        steps[n, AGE] = age = end
    return steps
