"""From an equation's coefficients to its difference operator on a mesh."""

import numpy as np

from adaptive.engine.equation import Equation, Layer, Times
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers.jumps import JumpTerm
from adaptive.solvers.operator import Coupling, Operator, centred, stencil, stencil_across
from estimators import Array

MIRRORED = (End.REFLECTING, End.TRANSPARENT)  # a transparent end is a reflecting one plus a flux
LINEAR = (False, False)


def _free_columns(x: Array, layer: Layer) -> tuple[int, int]:
    """The start and stop of the columns strictly between a layer's walls."""
    return int(x.searchsorted(layer.low, "right")), int(x.searchsorted(layer.high, "left"))


def discretise(equation: Equation, mesh: Mesh, period: int, times: Times) -> list[Operator]:
    """A for each layer."""
    x, (low, high) = mesh[0], equation.axes[0].ends
    reflect = (low in MIRRORED, high in MIRRORED)
    diffusion, drift, discount, second = equation.coefficients(mesh, period, times)
    if second is None:
        whole = Operator(stencil(x, diffusion, drift, discount, reflect, False), 0, len(x))
    else:
        # Upwinding line by line would be first order wherever s(y) nears 0, though u is smooth there.
        typical = second.typical_scale
        inner_drift = np.zeros(len(x))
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
    operators = []
    for index, layer in enumerate(equation.layers_in(period)):
        operator = whole
        if (jumps := _jump_term(equation, x, period, index)) is not None:
            operator = whole._replace(along=whole.along + jumps.bands, jumps=jumps)
        is_open = layer.low < x[0] and x[-1] < layer.high
        operators.append(operator if is_open else operator.between(*_free_columns(x, layer)))
    return operators


def _jump_term(equation: Equation, x: Array, period: int, layer: int) -> JumpTerm | None:
    """A later layer finds what lies beyond its walls on the mesh. The first has it exactly, kinks and all."""
    if equation.jumps is None:
        return None
    term = equation.jumps.on(x)
    first = equation.layers_in(period)[0]
    if layer or not first.walled:
        return term
    start, stop = _free_columns(x, first)
    source = equation.jumps.intensity * equation.jumps.expectation(x, equation.overshoot(period))
    return term._replace(span=(max(start - 1, 0), min(stop, len(x) - 1)), source=source)
