"""From a problem's coefficients to its difference operator on a mesh."""

import numpy as np

from adaptive.engine.problem import Layer, Problem, Times
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers.operator import Coupling, Operator, centred, stencil, stencil_across
from estimators import Array

MIRRORED = (End.REFLECTING, End.TRANSPARENT)  # a transparent end is a reflecting one plus a flux
LINEAR = (False, False)


def free_columns(x: Array, layer: Layer) -> tuple[int, int]:
    """The start and stop of the columns strictly between a layer's walls."""
    return int(x.searchsorted(layer.low, "right")), int(x.searchsorted(layer.high, "left"))


def discretise(problem: Problem, mesh: Mesh, period: int, times: Times) -> list[Operator]:
    """A for each layer."""
    x, (low, high) = mesh[0], problem.axes[0].ends
    reflect = (low in MIRRORED, high in MIRRORED)
    diffusion, drift, discount, second = problem.coefficients(mesh, period, times)
    if second is None:
        whole = Operator(stencil(x, diffusion, drift, discount, reflect, False), 0, len(x))
    else:
        # Upwinding line by line would be first order wherever s(y) nears 0, though u is smooth there.
        typical, inner_drift = second.typical_scale, np.zeros(len(x))
        along = stencil(x, typical * diffusion, drift + typical * second.drift_x, discount, reflect, True)
        inner_drift += second.drift_x
        inner_drift[0] = inner_drift[-1] = 0.0  # the sweeps take the ends to be the same on every line
        coupling = Coupling(
            excess=second.scale - typical,
            scaled=stencil(x, diffusion, inner_drift, 0.0, LINEAR, True)[0],
            across=stencil_across(mesh[1], second.diffusion, second.drift),
            cross_x=centred(x, second.cross_x),
            cross_y=centred(mesh[1], second.cross_y),
        )
        whole = Operator(along, 0, len(x), coupling)
    if (jumps := problem.jump_term(x)) is not None:
        whole = whole._replace(along=whole.along + jumps.bands, jumps=jumps)
    return [
        whole if layer.low < x[0] and x[-1] < layer.high else whole.between(*free_columns(x, layer))
        for layer in problem.layers_in(period)
    ]
