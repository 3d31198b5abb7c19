"""The one time stepper: variable-step BDF2, restarted by backward Euler after each event."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine import local_steps
from adaptive.engine.discretise import discretise
from adaptive.engine.method import Method, OutOfWork, Policy, Work
from adaptive.engine.problem import End, Mesh, Problem
from adaptive.engine.reading import Surface
from adaptive.engine.splitting import Splitting
from adaptive.engine.transparent import TransparentEnd
from adaptive.solvers.kernels import MULTIPLIER, PREVIOUS, SLOPE, VALUE, bdf2
from adaptive.solvers.lines import Lines
from adaptive.solvers.operator import Operator
from adaptive.solvers.sparse import Stalled
from estimators import Array
from estimators.time import step_error

MAX_NODES = 8_000_000  # about 1.3 GB of state and work space
TABLE_SIZE = 200_000  # nodes × steps of coefficients or obstacle evaluated at once
MAX_HALVINGS = 6  # of a step whose solve stalls
INSTANT = 1e-9  # of a stretch: a step this short measures u_τ
# Nominal seconds for one node and one iteration, and for one pass through Python, as measured on one core.
NODE_COST = {"lines": 6e-9, "gmres-ilu": 2e-7, "gmres-amg": 8e-7, "direct": 3e-6}
CALL_COST = {"lines": 2e-5, "gmres-ilu": 1e-3, "gmres-amg": 2e-3, "direct": 1e-3}
CARRY_COST = 8e-8


class Estimate(NamedTuple):
    """What one step revealed."""

    errors: Array  # |τ| at each node
    left_out: NDArray[np.bool_] | None = None  # the nodes that the policy keeps from step control
    local_steps: int = 0
    local_error: float = 0.0


class March:
    """A problem's layers on one mesh, stepped from date to date. Ages are times since the current stretch began."""

    def __init__(
        self, problem: Problem, mesh: Mesh, method: Method, work: Work, weights: Array, local_eps: float
    ) -> None:
        if weights.size * len(problem.layers) > MAX_NODES:
            raise OutOfWork(f"a mesh of {weights.size} nodes would not fit in 2 GB")
        self.problem, self.mesh, self.method, self.work, self.local_eps = problem, mesh, method, work, local_eps
        self.states = [np.zeros((4, *weights.shape)) for _ in problem.layers]
        self.solvers = [
            Splitting(method.solver(weights)) if method.splitting else method.solver(weights) for _ in problem.layers
        ]
        self.stretch, self.age, self.last_step = 0, 0.0, 0.0
        self.operators: list[Operator] = []
        self.floors = self._no_floor = np.full((1, 1, len(mesh[0])), -np.inf)
        self._constrained = problem.layers[0].constrained
        self.transparent: TransparentEnd | None = None
        if End.TRANSPARENT in (ends := problem.axes[0].ends):
            coefficients = problem.coefficients(mesh, 0, np.zeros(1))
            self.transparent = TransparentEnd(mesh[0], -ends.index(End.TRANSPARENT), coefficients)
        # Whole runs of steps stay in a kernel unless something must happen between them.
        uninterrupted = len(problem.layers) == 1 and problem.carry is None and self.transparent is None
        self._lines = self.solvers[0] if uninterrupted and isinstance(self.solvers[0], Lines) else None
        self._restart(problem.terminal(mesh))

    @property
    def time(self) -> float:
        return self.problem.dates[self.stretch] - self.age

    @property
    def values(self) -> list[Array]:
        return [state[VALUE] for state in self.states]

    def surfaces(self) -> list[Surface]:
        return [
            Surface(self.mesh, state, self.floor(layer), operator.start, operator.stop)
            for layer, (state, operator) in enumerate(zip(self.states, self.operators, strict=True))
        ]

    def floor(self, layer: int) -> Array:
        """The obstacle at the current time."""
        return (self.floors if self.problem.layers[layer].constrained else self._no_floor)[-1]

    def enter(self, stretch: int) -> None:
        """Start a stretch, applying the event on its first date."""
        self.stretch, self.age, self.operators = stretch, 0.0, []
        if stretch > 0 and stretch not in self.problem.quiet_dates:
            self._restart(self.problem.event(self.mesh, stretch, self.values))

    def advance(self, ages: Array, tolerance: float) -> None:
        """Step to each of `ages` in turn, solving each step to `tolerance`."""
        if self._lines is None:
            for age in ages.tolist():
                self._step_or_halve(age, tolerance, MAX_HALVINGS)
            return
        state, before = self.states[0], self._lines.iterations
        run = max(1, TABLE_SIZE // len(self.mesh[0]))
        for start in range(0, len(ages), run):
            some = ages[start : start + run]
            saved = self.save() if len(self.mesh) > 1 else None
            self._evaluate(some)
            try:
                self._lines.march(self.operators[0], self.floors, some, self.age, self.last_step, state, tolerance)
            except Stalled:
                assert saved is not None  # a single line is solved directly
                self.restore(saved)
                for age in some.tolist():
                    self._step_or_halve(age, tolerance, MAX_HALVINGS)
                continue
            age = float(some[-1])
            self.age, self.last_step = age, age - (float(some[-2]) if len(some) > 1 else self.age)
            self._account(self._lines.iterations - before)
            before = self._lines.iterations

    def step(self, age: float, tolerance: float) -> Estimate:
        """One step to `age`, with its error estimate. Raises Stalled, leaving the state spoiled, if a solve does."""
        step, earlier_floor = age - self.age, self.floors[-1]
        ratio, beta, gamma = bdf2(step, self.last_step)
        self._evaluate(np.array((age,)))
        for layer, (state, solver, operator) in enumerate(zip(self.states, self.solvers, self.operators, strict=True)):
            self._bring_history(layer, step)
            current, previous, old_multiplier, slope = state.copy()
            change = current - previous
            rhs = current + beta * change
            if self.transparent is not None:
                operator, source = self.transparent.close(
                    operator, self.age, float(current[0, self.transparent.node]), age
                )
                rhs[0, self.transparent.node] += gamma * source
            state[PREVIOUS], before = current, solver.iterations
            state[VALUE] += ratio * change
            solver.solve(operator, gamma, rhs, self.floor(layer), state[VALUE], state[MULTIPLIER], tolerance)
            self._account(solver.iterations - before)
            errors = step_error(state[VALUE], current, previous, slope, step, ratio)
            state[SLOPE] = (state[VALUE] - current - beta * change) / gamma
            if layer > 0:
                errors[:, : operator.start] = errors[:, operator.stop :] = 0.0
                estimate = estimate._replace(errors=np.maximum(estimate.errors, errors))
            elif self.method.policy is Policy.COUNT or not self._constrained:
                estimate = Estimate(errors)
            else:
                estimate = self._treat_band(errors, old_multiplier, earlier_floor, step)
        self.age, self.last_step = age, step
        return estimate

    def measure_slope(self, tolerance: float) -> None:
        """Set u_τ from one very short step, which respects the constraint whatever the solver."""
        saved = self.save()
        step = INSTANT * self.problem.stretches[self.stretch].length
        self.last_step = 0.0
        self.step(self.age + step, tolerance * step)
        for state, kept in zip(self.states, saved[0], strict=True):
            kept[SLOPE] = state[SLOPE]
        self.restore(saved)

    def save(self) -> tuple[list[Array], float, float, Array]:
        return [state.copy() for state in self.states], self.age, self.last_step, self.floors

    def restore(self, saved: tuple[list[Array], float, float, Array]) -> None:
        """Go back to what `save` returned, which can be used only once."""
        self.states, self.age, self.last_step, floors = saved
        if not self.problem.steady_obstacle:
            self.floors = floors

    def _restart(self, values: list[Array]) -> None:
        self.last_step = 0.0
        for state, u in zip(self.states, values, strict=True):
            state[:MULTIPLIER], state[MULTIPLIER:] = u, 0.0

    def _evaluate(self, ages: Array) -> None:
        """Bring the operators and the obstacle up to date for steps to `ages`."""
        problem, new = self.problem, not self.operators
        times = problem.dates[self.stretch] - ages
        if new or not problem.steady_coefficients:
            self.operators = discretise(problem, self.mesh, self.stretch, times)
        if self._constrained and (new or not problem.steady_obstacle):
            self.floors = problem.obstacle(self.mesh, self.stretch, times)

    def _bring_history(self, layer: int, step: float) -> None:
        """Make a layer's history what the coming step should see."""
        state, operator = self.states[layer], self.operators[layer]
        if self.problem.carry is not None:
            for row in (VALUE, PREVIOUS, SLOPE):
                state[row] = self.problem.carry(self.mesh, state[row], self.time, self.time - step)
            self.work.spend(CARRY_COST * state[VALUE].size)
        if layer > 0:
            # A has no rows beyond the walls, so a constant history there is a Dirichlet condition.
            for beyond in (slice(operator.start), slice(operator.stop, None)):
                state[:MULTIPLIER, :, beyond] = self.states[layer - 1][VALUE, :, beyond]

    def _treat_band(self, errors: Array, old_multiplier: Array, earlier_floor: Array, step: float) -> Estimate:
        state = self.states[0]
        near = local_steps.band(old_multiplier, state[MULTIPLIER])
        if self.method.policy is Policy.LEAVE_OUT or not near.any():
            return Estimate(errors, near)
        columns = local_steps.box(near)
        near[:, columns] = True
        cap = self.method.local_cap or local_steps.automatic_cap(errors[near].max(), self.local_eps, near.mean())
        floors = (earlier_floor if np.isfinite(earlier_floor).all() else self.floors[-1], self.floors[-1])
        count, error = local_steps.redo(
            self.operators[0], state, old_multiplier, floors, columns, step, self.local_eps, cap
        )
        solver = "direct" if len(self.mesh) > 1 else "lines"
        self.work.spend(count * (CALL_COST[solver] + NODE_COST[solver] * near.sum()))
        return Estimate(errors, near, count, error)

    def _step_or_halve(self, age: float, tolerance: float, halvings: int) -> None:
        saved, middle = self.save(), (self.age + age) / 2
        try:
            self.work.local_steps += self.step(age, tolerance).local_steps
        except Stalled:
            if not halvings:
                raise
            self.restore(saved)
            for part in (middle, age):
                self._step_or_halve(part, tolerance / 2, halvings - 1)

    def _account(self, iterations: int) -> None:
        name = self.method.linear_solver
        self.work.linear_iterations += iterations
        self.work.spend(CALL_COST[name] + NODE_COST[name] * iterations * self.states[0][VALUE].size)
