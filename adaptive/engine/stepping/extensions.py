"""The one seam in the march: whatever must happen around each implicit solve is an Extension."""

from dataclasses import dataclass

import numpy as np

from adaptive.engine.equation import Carry
from adaptive.mesh.axes import Mesh
from adaptive.solvers import costs
from adaptive.solvers.base import Obstacle
from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER, PREVIOUS, SLOPE, VALUE
from adaptive.solvers.work import Work
from estimators import Array, Mask


@dataclass(slots=True)
class LayerStep:
    """One step of u_τ = A u + source + λ on one layer, from `age` to `new_age`."""

    state: Array
    operator: Operator
    obstacle: Obstacle
    age: float
    new_age: float
    time: float  # where it starts, in years from now
    earlier: Array | None  # the state of the layer before this one, which has already taken the step
    source: Array | None = None  # known terms, taken at the end of the step

    def add_source(self, source: Array) -> None:
        self.source = source if self.source is None else self.source + source


@dataclass(slots=True)
class Outcome:
    """What one step revealed about one layer."""

    start: Array  # the state that it began from
    errors: Array  # τ at each node
    left_out: Mask | None = None  # of step control
    local_steps: int = 0
    local_error: float = 0.0


class Extension:
    changes_u = True  # so that steps must be taken one at a time, even when no estimate is wanted

    def before(self, step: LayerStep) -> None:
        """May move the history, replace the operator or add a source."""

    def after(self, step: LayerStep, outcome: Outcome) -> None:
        """May mend the new state, or its estimate."""


class Characteristics(Extension):
    """Advection solved exactly: the history is read where each node drifts to."""

    def __init__(self, carry: Carry, mesh: Mesh, work: Work) -> None:
        self._carry, self._mesh, self._work = carry, mesh, work

    def before(self, step: LayerStep) -> None:
        rows = [VALUE, PREVIOUS, SLOPE]
        length = step.new_age - step.age
        step.state[rows] = self._carry(self._mesh, step.state[rows], step.time, step.time - length)
        self._work.spend(costs.CARRY * step.state[VALUE].size)


class Handover(Extension):
    """Beyond its walls, a layer takes the values of the one before it."""

    def before(self, step: LayerStep) -> None:
        # A has no rows there, so a constant history is a Dirichlet condition.
        if step.earlier is not None:
            for beyond in step.operator.beyond:
                step.state[:MULTIPLIER, :, beyond] = step.earlier[VALUE, :, beyond]

    def after(self, step: LayerStep, outcome: Outcome) -> None:
        if step.earlier is not None:
            for beyond in step.operator.beyond:
                step.state[SLOPE, :, beyond], outcome.errors[:, beyond] = step.earlier[SLOPE, :, beyond], 0.0


def largest_error(outcomes: list[Outcome]) -> Array:
    """|τ| at each node, as the largest over the layers, and zero where it is left out of step control."""
    first = outcomes[0]
    errors = np.abs(first.errors)
    if first.left_out is not None:
        errors[first.left_out] = 0.0
    for outcome in outcomes[1:]:
        np.maximum(errors, np.abs(outcome.errors), out=errors)
    return errors
