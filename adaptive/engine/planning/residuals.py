"""The spatial truncation error of a march on each axis, from the same operators on every other node."""

from collections.abc import Callable

import numpy as np

from adaptive.engine.equation import Carry
from adaptive.engine.stepping.discretise import discretise
from adaptive.engine.stepping.march import March
from adaptive.mesh.axes import Mesh
from adaptive.solvers.operator import Operator
from estimators import Array
from estimators.space import restrict, truncation_error

AXES = (-1, -2)  # where x and y are in an array of values

Map = Callable[[Mesh, list[Array]], list[Array]]  # of each layer's values on a mesh, as an event or a carry is


def carried(carry: Carry, later: float, earlier: float) -> Map:
    return lambda mesh, values: [carry(mesh, u, later, earlier) for u in values]


class Residuals:
    """Errors come as |τ| for each axis, at every other node along it, and as the largest over the layers.

    The mesh must be of an even level, so that every other node still includes each pin.
    """

    def __init__(self, march: March) -> None:
        mesh, self._march = march.mesh, march
        self._halved = [(*mesh[:i], mesh[i][::2].copy(), *mesh[i + 1 :]) for i in range(len(mesh))]
        self._fine: list[Operator] = []
        self._coarse: list[list[Operator]] = []

    def now(self, step: float) -> list[Array]:
        """Per year, where the march is now. Any carry is measured over one `step`."""
        march, problem = self._march, self._march.problem
        if march.operators is not self._fine:
            self._fine = march.operators
            self._coarse = [discretise(problem.equation, mesh, march.period, (march.sampled,)) for mesh in self._halved]
        values = march.values
        errors = [
            _largest(
                [
                    truncation_error(a.apply, b.apply, u, axis)
                    for a, b, u in zip(self._fine, coarse, values, strict=True)
                ]
            )
            for axis, coarse in zip(AXES, self._coarse, strict=False)
        ]
        if problem.equation.carry is not None:
            errors[-1] += self.of(carried(problem.equation.carry, march.time + step, march.time), values)[-1] / step
        return errors

    def of(self, apply: Map, values: list[Array]) -> list[Array]:
        """The error made in applying a map to `values` once."""
        fine = apply(self._march.mesh, [u.copy() for u in values])
        errors = []
        for axis, mesh in zip(AXES, self._halved, strict=False):
            coarse = apply(mesh, [restrict(u, axis).copy() for u in values])
            errors.append(_largest([(b - restrict(a, axis)) / 3 for a, b in zip(fine, coarse, strict=True)]))
        return errors


def _largest(layers: list[Array]) -> Array:
    return np.abs(layers[0]) if len(layers) == 1 else np.abs(layers).max(axis=0)
