"""From the pilot's truncation errors to graded meshes."""

import math

import numpy as np

from adaptive.engine.grading import Grading, cells_up_to, grade, limit_growth, smoothed
from adaptive.engine.pilot import AXES, Pilot
from estimators import Array
from estimators.space import restrict

SMOOTHING = 2
GROWTH = 0.2  # the most that neighbouring cells differ by, for `even_error`
SHAPE_GROWTH = 14.0  # the same for `least_error`, times the number of cells, so that it holds at every level
PILOT_SHARE = 0.25  # of the nodes stay where the pilot had them, in case its estimate missed something
NEGLIGIBLE = 1e-12  # an error in u below this is rounding, and must not attract nodes


def _cell_sizes(z: Array) -> Array:
    """The pilot's cell size at every other node."""
    cells = z[1:] - z[:-1]
    return (np.concatenate((cells[:1], cells[1::2])) + np.concatenate((cells[::2], cells[-1:]))) / 2


def even_error(pilot: Pilot, eps: float) -> tuple[Grading, ...]:
    """Persson and von Sydow's mesh, whose truncation error on each axis is about eps everywhere."""
    worst = [np.zeros((len(z) + 1) // 2) for z in pilot.influence.z]
    for look in pilot.looks(repair=True):
        scale = np.maximum(1.0, np.abs(pilot.values))
        for i, errors in enumerate(look.errors):
            worst[i] = np.maximum(worst[i], (errors / restrict(scale, AXES[i])).max(axis=i))
    gradings = []
    for axis, z, errors in zip(pilot.problem.axes, pilot.influence.z, worst, strict=True):
        knots, cells = z[::2].copy(), _cell_sizes(z)
        sizes = cells * np.sqrt(eps / (0.01 * eps + smoothed(errors, SMOOTHING)))
        sizes = np.minimum(sizes, (axis.high - axis.low) / 8)
        limit_growth(knots, sizes, GROWTH)
        gradings.append(grade(axis, knots, sizes))
    return tuple(gradings)


def least_error(pilot: Pilot, target: float, fewest: tuple[int, ...], most: tuple[int, ...]) -> tuple[Grading, ...]:
    """The smallest mesh whose error at the probes is about `target` on each axis, within limits on its cells.

    With errors η h² per unit length, weighted by their influence, the best h is proportional to η^(-1/3).
    """
    felt = [np.zeros((len(z) + 1) // 2) for z in pilot.influence.z]
    for look in pilot.looks(repair=False):
        weights = pilot.influence.at(look.time)
        for i, errors in enumerate(look.errors):
            felt[i] += 2 * look.duration * (errors * restrict(weights, AXES[i])).sum(axis=i)
    gradings = []
    for axis, z, errors, low, high in zip(pilot.problem.axes, pilot.influence.z, felt, fewest, most, strict=False):
        knots, cells = z[::2].copy(), _cell_sizes(z)
        wanted = smoothed(np.cbrt(errors), SMOOTHING)
        share = wanted / (wanted.sum() + NEGLIGIBLE ** (1 / 3)) + PILOT_SHARE / len(knots)
        sizes = cells / share * (2 * share.sum())  # one cell in all
        limit_growth(knots, sizes, SHAPE_GROWTH)
        sizes *= cells_up_to(knots, sizes, knots[-1:])[0]
        count = math.sqrt(float(errors @ (sizes / cells) ** 2) / target)
        gradings.append(
            grade(
                axis,
                knots,
                sizes / min(max(count, low * len(z) / TYPICAL_PILOT if len(z) > TYPICAL_PILOT else low), high),
            )
        )
    return tuple(gradings)


TYPICAL_PILOT = 40
