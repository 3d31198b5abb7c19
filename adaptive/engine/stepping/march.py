"""The one time stepper. It takes a problem from date to date, and hands tables of steps to a solver.

An explicit scheme estimates a step's error, and anything else that must happen around a step is an Extension.
"""

from collections.abc import Sequence

import numpy as np

from adaptive.engine.calendar import INSET
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.discretise import discretise
from adaptive.engine.stepping.extensions import Characteristics, Extension, Handover, LayerStep, Outcome
from adaptive.engine.stepping.local_steps import Band
from adaptive.engine.stepping.method import Method, Policy
from adaptive.engine.stepping.reading import Surface
from adaptive.engine.stepping.transparent import TransparentEnd
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers import costs
from adaptive.solvers.base import Aim, Obstacle, Stalled
from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER, PREVIOUS, SLOPE, VALUE, restart
from adaptive.solvers.steps import ABSENT, AGE, EVENT, LANDING, RATIO, SIZE, WEIGHT, tabulate
from adaptive.solvers.sweeps import STALLED_SWEEPS, THOROUGH_STEPS
from adaptive.solvers.work import OutOfWork, Work
from estimators import Array
from estimators.time import step_error

MAX_NODES = 8_000_000  # about 1.3 GB of state and work space
RUN = 2_000_000  # nodes × steps in one call to a solver; bounds coefficient tables, and the wait for an interrupt
MAX_HALVINGS = 6  # of a step whose solve stalls
EXACTLY = Aim(0.0)

Saved = tuple[list[Array], float, float]


def _extensions(problem: Problem, mesh: Mesh, method: Method, work: Work, local_eps: float) -> list[Extension]:
    equation = problem.equation
    found: list[Extension] = []
    if equation.carry is not None:
        found.append(Characteristics(equation.carry, mesh, work))
    if len(equation.layers) > 1:
        found.append(Handover())
    if End.TRANSPARENT in equation.axes[0].ends:
        found.append(TransparentEnd(problem, mesh, work))
    if method.policy is not Policy.COUNT and equation.layers[0].constrained:
        found.append(Band(method, local_eps, work))
    return found


class March:
    """A problem's layers on one mesh. Entering period 0 starts it afresh."""

    def __init__(
        self, problem: Problem, mesh: Mesh, method: Method, work: Work, weights: Array | None, local_eps: float
    ) -> None:
        """`weights` are for the line sweeps, if there are two axes, and `local_eps` is for variant 2's sub-steps."""
        self.problem, self.mesh, self.method, self.work = problem, mesh, method, work
        self._equation = problem.equation
        self._shape = (len(mesh[1]) if len(mesh) > 1 else 1, len(mesh[0]))
        self._size = self._shape[0] * self._shape[1]
        if self._size * len(self._equation.layers) > MAX_NODES:
            raise OutOfWork(f"a mesh of {self._size} nodes would not fit in 2 GB", adjustable=False)
        self.states: list[Array] = []
        self.operators: list[Operator] = []
        self.obstacles: list[Obstacle] = []
        self.period = 0
        self.age = self.last_step = 0.0
        self.sampled = 0.0  # the time at which the coefficients of the last step were taken, if they are not steady
        self._start = EVENT
        self._kept: dict[int, list[Operator]] = {}
        self._terminal = self._equation.terminal(mesh)
        self._solvers = [method.solver(weights) for _ in self._equation.layers]
        self._exact = len(mesh) == 1 and method.linear_solver == "lines"
        self._extensions = _extensions(problem, mesh, method, work, local_eps)
        self._in_runs = not any([extension.changes_u for extension in self._extensions])
        self._longest_run = RUN // self._size + 1
        self._free = Obstacle(mesh[0][None], ABSENT)
        self._entry_cost = len(self._equation.layers) * (costs.CALL + costs.CROSSING * self._size)
        self._iteration_cost = costs.LINE_SOLVE * self._size * min(1 + self._size / costs.CACHED_NODES, 3)

    def enter(self, period: int) -> None:
        """Start a period, from the payoff or from whatever happens on its first date."""
        equation, mesh, calendar = self._equation, self.mesh, self.problem.calendar
        layers = equation.layers
        self.period = period
        self.age = 0.0
        self._start = calendar.periods[period].start
        self.work.spend(self._entry_cost)
        if equation.steady:
            self.operators = self._steady_operators(0 if equation.uniform else period)
        self.obstacles = [equation.obstacle(mesh, period) if layer.constrained else self._free for layer in layers]
        if self._start == LANDING:
            return
        values = self.values if period else self._terminal
        if not period:
            self.states = [np.empty((4, *self._shape)) for _ in values]
        elif self._start == EVENT:
            values = equation.event(mesh, period, values)
        for state, u, obstacle in zip(self.states, values, self.obstacles, strict=True):
            restart(state, u, *obstacle)

    def advance(self, ages: Array, tolerance: float, read: bool = True) -> None:
        """Step to each of `ages` in turn, solving each step to `tolerance`. `read` says that u will be read then."""
        if not self._in_runs:
            self._step_singly(ages.tolist(), tolerance, MAX_HALVINGS)
            return
        steps = tabulate(ages, self.age, self.last_step, self._start, self.obstacles[0].motion)
        if not self._equation.steady and self._coupled():  # sweeps take one set of coefficients in each call
            for n, step in enumerate(steps):
                self._run(step[None], tolerance, read and n >= len(steps) - THOROUGH_STEPS)
            return
        while len(steps) > self._longest_run:
            self._run(steps[: self._longest_run], tolerance, False)
            steps = steps[self._longest_run :]
        self._run(steps, tolerance, read)

    def step(self, age: float, tolerance: float) -> list[Outcome]:
        """One step to `age`, with each layer's estimate. Raises Stalled, leaving the state spoiled, if a solve does."""
        ages = np.array((age,))
        tables = [tabulate(ages, self.age, self.last_step, self._start, motion) for _, motion in self.obstacles]
        return [self._take(rows, tolerance) for rows in zip(*tables, strict=True)][-1]

    def measure_slope(self, size: float, tolerance: float) -> None:
        """Set u_τ from one very short step, which respects the constraint whatever the solver."""
        saved = self.save()
        ages = np.array((self.age + size,))
        self._take([tabulate(ages, self.age, 0.0, EVENT, motion)[0] for _, motion in self.obstacles], tolerance * size)
        for state, kept in zip(self.states, saved[0], strict=True):
            kept[SLOPE] = state[SLOPE]
        self.restore(saved)

    def save(self) -> Saved:
        return [state.copy() for state in self.states], self.age, self.last_step

    def restore(self, saved: Saved) -> None:
        """Go back to what `save` returned, which can be used only once."""
        self.states, self.age, self.last_step = saved

    @property
    def time(self) -> float:
        return self.problem.calendar.dates[self.period] - self.age

    @property
    def values(self) -> list[Array]:
        return [state[VALUE] for state in self.states]

    @property
    def swept(self) -> bool:
        """Whether each step is solved only roughly, by sweeps."""
        return self.operators[0].coupling is not None and self.method.linear_solver == "lines"

    def surfaces(self) -> list[Surface]:
        states = self.states
        if self._equation.opening is not None and self.time <= 0:
            states = [self._equation.opening(self.mesh, state) for state in states]
        layers = zip(states, self.obstacles, self.operators, strict=True)
        return [Surface(self.mesh, state, floor.at(self.age), op.start, op.stop) for state, floor, op in layers]

    def _steady_operators(self, period: int) -> list[Operator]:
        """They are kept while there is room, since a mesh may be marched again."""
        if period not in self._kept:
            if len(self._kept) * self._size > RUN:
                self._kept.clear()
            times = self.problem.calendar.dates[period : period + 1]
            self._kept[period] = discretise(self._equation, self.mesh, period, times)
        return self._kept[period]

    def _coupled(self) -> bool:
        times = (sum(self.problem.calendar.dates[self.period : self.period + 2]) / 2,)
        return len(self.mesh) > 1 and self._equation.coefficients(self.mesh, self.period, times).second is not None

    def _run(self, steps: Array, tolerance: float, read: bool) -> None:
        """Many steps in one call to the solver, or one at a time if that stalls."""
        saved = None if self._exact else self.save()
        aim = EXACTLY if self._exact else Aim(tolerance, read, int(min(self.work.left / self._iteration_cost, 1e18)))
        self._sample_coefficients(steps)
        try:
            iterations = self._solvers[0].march(self.operators[0], self.obstacles[0].shape, steps, self.states[0], aim)
        except Stalled:
            assert saved is not None
            self.restore(saved)
            self._account(STALLED_SWEEPS + len(steps))
            self._step_singly(steps[:, AGE].tolist(), tolerance, MAX_HALVINGS)
            return
        self.age = steps.item(-1, AGE)
        self.last_step = steps.item(-1, SIZE)
        self._finish_slope(self.operators[0], self.states[0], len(steps))
        self._account(iterations)

    def _take(self, rows: Sequence[Array], tolerance: float) -> list[Outcome]:
        """One step with its extensions, given as each layer's row of a table."""
        age, size, ratio = rows[0].item(AGE), rows[0].item(SIZE), rows[0].item(RATIO)
        self._sample_coefficients(rows[0][None])
        outcomes = []
        earlier = None
        for layer, (state, row) in enumerate(zip(self.states, rows, strict=True)):
            step = LayerStep(state, self.operators[layer], self.obstacles[layer], self.age, age, self.time, earlier)
            for extension in self._extensions:
                extension.before(step)
            start = state.copy()
            if step.source is not None:
                state[:MULTIPLIER] += row[WEIGHT] * step.source  # in both levels, it is in the right-hand side
            solver = self._solvers[layer]
            self._account(solver.march(step.operator, step.obstacle.shape, row[None], state, Aim(tolerance)))
            self._finish_slope(step.operator, state, 1)
            if step.source is not None:
                state[PREVIOUS] = start[VALUE]
                state[SLOPE] += step.source
            outcome = Outcome(start, step_error(state[VALUE], start[VALUE], start[PREVIOUS], start[SLOPE], size, ratio))
            for extension in self._extensions:
                extension.after(step, outcome)
            outcomes.append(outcome)
            earlier = state
        self.age = age
        self.last_step = size
        return outcomes

    def _step_singly(self, ages: Sequence[float], tolerance: float, halvings: int) -> None:
        for age in ages:
            saved = self.save()
            try:
                self.work.local_steps += self.step(age, tolerance)[0].local_steps
            except Stalled:
                if not halvings:
                    raise
                self.restore(saved)
                self._step_singly(((self.age + age) / 2, age), tolerance / 2, halvings - 1)

    def _finish_slope(self, operator: Operator, state: Array, steps: int) -> None:
        """Add the explicit part of u_τ, which solvers leave out, and pay for it in each of the `steps`."""
        if operator.jumps is not None:
            operator.add_explicit(1.0, state[VALUE], state[SLOPE])
            self.work.spend(costs.JUMP_TERM * self._size * (steps + 1))

    def _sample_coefficients(self, steps: Array) -> None:
        """At the end of each step if they vary, but never on a date, where they may jump or be infinite."""
        if self._equation.steady:
            return
        dates, periods = self.problem.calendar
        period = periods[self.period]
        inset = min(INSET, period.length / 2)
        if period.singular and steps[-1, AGE] == period.length:
            inset = steps[-1, SIZE] / 4  # where 1 / √t equals its mean
        times = dates[self.period] - np.clip(steps[:, AGE], min(INSET, inset), period.length - inset)
        self.work.spend(costs.CALL * len(steps))
        self.operators = discretise(self._equation, self.mesh, self.period, times)
        self.sampled = float(times[-1])

    def _account(self, iterations: int) -> None:
        self.work.linear_iterations += iterations
        self.work.spend(costs.CALL + self._iteration_cost * iterations)
