"""From the pilot's truncation errors to graded meshes."""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.planning.pilot import Pilot
from adaptive.engine.planning.residuals import AXES
from adaptive.mesh.grading import Grading, grade, limit_growth, shaped, smoothed
from adaptive.solvers.base import Stalled
from estimators import Array
from estimators.jit import kernel
from estimators.space import restrict

NEGLIGIBLE = 1e-12  # an error in u below this is rounding, and must not attract nodes
CELL_GROWTH = 0.2  # the most that neighbouring cells of an even error differ by
FEWEST_EVEN = 8  # such cells on an axis


@kernel
def coarse_view(z: Array) -> tuple[Array, Array]:
    """Every other node of the pilot, and its cell size there."""
    knots, cells = np.empty((len(z) + 1) // 2), np.empty((len(z) + 1) // 2)
    for i in range(len(knots)):
        below = max(2 * i - 1, 0)
        above = min(2 * i + 1, len(z) - 1)
        knots[i] = z[2 * i]
        cells[i] = (z[above] - z[below]) / (above - below)
    return knots, cells


@kernel
def _add_weighted(weighted: Array, errors: Array, weights: Array, duration: float, along_x: bool) -> None:
    """Add up errors, which skip every other node along one axis, across the other."""
    for j in range(errors.shape[0]):
        for i in range(errors.shape[1]):
            weighted[i if along_x else j] += (
                2 * duration * errors[j, i] * (weights[j, 2 * i] if along_x else weights[2 * j, i])
            )


def add_weighted(weighted: Sequence[Array], errors: list[Array], weights: Array, duration: float) -> None:
    """Add each axis's errors over a `duration`, times the weights of their nodes, to the total along that axis."""
    for axis, along in enumerate(weighted):
        _add_weighted(along, errors[axis], weights, duration, axis == 0)


def best_shape(knots: Array, cells: Array, errors: Array, cusps: tuple[float, ...]) -> tuple[Array, float]:
    """Sizes that add up to one cell, and its error, given the second-order `errors` made with `cells`."""
    sizes, error = shaped(knots, cells, errors, np.array(cusps), tuning.KEPT_SHARE, NEGLIGIBLE, tuning.SHAPE_GROWTH)
    if not math.isfinite(error):
        raise Stalled("the estimate of the error is not finite")
    return sizes, error


def least_error(pilot: Pilot, target: float, most: float) -> tuple[tuple[Grading, ...], float]:
    """The smallest mesh whose error at the probes is about `target` on each axis.

    With errors η h² per unit length, weighted by their influence, the best h is proportional to η^(-1/3). If that takes
    more than `most` cells, it is loosened by one factor, which is returned too.
    """
    weighted = [np.zeros((len(z) + 1) // 2) for z in pilot.influence.z]
    for look in pilot.looks(repair=False):
        add_weighted(weighted, look.errors, pilot.influence.at(look.time), look.duration)
    shapes, counts = [], []
    for axis, z, errors in zip(pilot.problem.equation.axes, pilot.influence.z, weighted, strict=True):
        knots, cells = coarse_view(z)
        sizes, error = best_shape(knots, cells, errors, axis.cusps)
        shapes.append((knots, sizes))
        counts.append(math.sqrt(error / target))
    coarser = max(math.prod([max(count, 1.0) for count in counts]) / most, 1.0) ** (1 / len(counts))
    gradings = []
    for axis, (knots, sizes), count in zip(pilot.problem.equation.axes, shapes, counts, strict=True):
        fewest = axis.fewest * tuning.FEWEST_CELLS[len(counts)]
        gradings.append(grade(axis, knots, sizes / max(min(count / coarser, most), fewest)))
    return tuple(gradings), coarser**2


def even_error(pilot: Pilot, eps: float) -> tuple[Grading, ...]:
    """Persson and von Sydow's mesh, whose truncation error on each axis is about eps everywhere."""
    worst = [np.zeros((len(z) + 1) // 2) for z in pilot.influence.z]
    for look in pilot.looks(repair=True):
        scale = np.maximum(1.0, np.abs(pilot.values))
        for i, errors in enumerate(look.errors):
            worst[i] = np.maximum(worst[i], (errors / restrict(scale, AXES[i])).max(axis=i))
    gradings = []
    for axis, z, errors in zip(pilot.problem.equation.axes, pilot.influence.z, worst, strict=True):
        knots, cells = coarse_view(z)
        sizes = cells * np.sqrt(eps / (0.01 * eps + smoothed(errors)))
        sizes = np.minimum(sizes, (axis.high - axis.low) / FEWEST_EVEN)
        limit_growth(knots, sizes, CELL_GROWTH)
        gradings.append(grade(axis, knots, sizes))
    return tuple(gradings)
