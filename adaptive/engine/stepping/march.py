"""The one time stepper: variable-step BDF2, restarted by backward Euler after each event.

With k the step and θ its ratio to the last, equations (18) to (21) of Persson and von Sydow are

    (I - γA) uⁿ⁺¹ = uⁿ + β (uⁿ - uⁿ⁻¹) + γ (λ + source),    β = θ² / (1 + 2θ),    γ = k (1 + θ) / (1 + 2θ).

A solver takes such steps, an explicit scheme estimates their error, and everything else is an Extension.
"""

import numpy as np

from adaptive.engine.problem import INSET, Problem
from adaptive.engine.stepping.discretise import discretise
from adaptive.engine.stepping.extensions import Characteristics, Extension, Handover, LayerStep, Outcome
from adaptive.engine.stepping.local_steps import Band
from adaptive.engine.stepping.method import Method, Policy
from adaptive.engine.stepping.reading import Surface
from adaptive.engine.stepping.transparent import TransparentEnd
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers import costs
from adaptive.solvers.base import ABSENT, Aim, Obstacle, Stalled
from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER, PREVIOUS, SLOPE, VALUE, bdf2, restart
from adaptive.solvers.sweeps import STALLED_SWEEPS, THOROUGH_STEPS
from adaptive.solvers.work import OutOfWork, Work
from estimators import Array
from estimators.time import step_error

MAX_NODES = 8_000_000  # about 1.3 GB of state and work space
RUN = 2_000_000  # nodes × steps in one call to a solver; bounds coefficient tables, and the wait for an interrupt
# After a break, backward Euler takes only this share of the first step. BDF2 over the rest is then nearly the trapezoid
# rule, so many breaks cost little accuracy.
LEAD = 1 / 16
MAX_HALVINGS = 6  # of a step whose solve stalls
EXACTLY = Aim(0.0)

Saved = tuple[list[Array], float, float]


def _extensions(problem: Problem, mesh: Mesh, method: Method, work: Work, local_eps: float) -> list[Extension]:
    found: list[Extension] = []
    if problem.carry is not None:
        found.append(Characteristics(problem.carry, mesh, work))
    if len(problem.layers) > 1:
        found.append(Handover())
    if End.TRANSPARENT in problem.axes[0].ends:
        found.append(TransparentEnd(problem, mesh, work))
    if method.policy is not Policy.COUNT and problem.layers[0].constrained:
        found.append(Band(method, local_eps, work))
    return found


class March:
    """A problem's layers on one mesh, stepped from date to date. Ages are times since the current period began."""

    def __init__(
        self, problem: Problem, mesh: Mesh, method: Method, work: Work, weights: Array | None, local_eps: float
    ) -> None:
        """`weights` are for the line sweeps, if there are two axes, and `local_eps` is for variant 2's sub-steps."""
        shape = (len(mesh[1]) if len(mesh) > 1 else 1, len(mesh[0]))
        self._size = shape[0] * shape[1]
        if self._size * len(problem.layers) > MAX_NODES:
            raise OutOfWork(f"a mesh of {self._size} nodes would not fit in 2 GB", adjustable=False)
        self.problem, self.mesh, self.method, self.work = problem, mesh, method, work
        self.states: list[Array] = [np.empty((4, *shape)) for _ in problem.layers]
        self.period, self.age, self.last_step = 0, 0.0, 0.0
        self.operators: list[Operator] = []
        self.obstacles: list[Obstacle] = []
        self.sampled = 0.0  # the time at which the coefficients of the last step were taken, if they are not steady
        self._solvers = [method.solver(weights) for _ in problem.layers]
        self._extensions = _extensions(problem, mesh, method, work, local_eps)
        self._in_runs = not any([extension.changes_u for extension in self._extensions])
        self._iteration_cost = costs.LINE_SOLVE * self._size * min(1 + self._size / costs.CACHED_NODES, 3)

    def enter(self, period: int) -> None:
        """Start a period, from the payoff or from the event on its first date."""
        problem, mesh = self.problem, self.mesh
        self.period, self.age = period, 0.0
        self.work.spend(len(self.states) * (costs.CALL + costs.EVENT * self._size))
        if problem.steady and not (problem.uniform and self.operators):
            self.operators = discretise(problem, mesh, period, problem.dates[period : period + 1])
        self.obstacles = [
            problem.obstacle(mesh, period) if layer.constrained else Obstacle(mesh[0][None], ABSENT)
            for layer in problem.layers
        ]
        if period not in problem.quiet_dates:
            self.last_step = 0.0
            values = self.values if period else problem.terminal(mesh)
            if period and period not in problem.break_dates:
                values = problem.event(mesh, period, values)
            for state, u, obstacle in zip(self.states, values, self.obstacles, strict=True):
                restart(state, u, *obstacle)

    def step(self, age: float, tolerance: float) -> list[Outcome]:
        """One step to `age`, with each layer's estimate. Raises Stalled, leaving the state spoiled, if a solve does."""
        size, ages, outcomes, earlier = age - self.age, np.array((age,)), [], None
        ratio, _, gamma = bdf2(size, self.last_step)
        self._sample_coefficients(ages)
        for layer, state in enumerate(self.states):
            step = LayerStep(state, self.operators[layer], self.obstacles[layer], self.age, age, self.time, earlier)
            for extension in self._extensions:
                extension.before(step)
            start = state.copy()
            if step.source is not None:
                state[:MULTIPLIER] += gamma * step.source  # in both levels of the history, it is in the right-hand side
            solve = self._solvers[layer].march
            self._account(solve(step.operator, step.obstacle, ages, self.age, self.last_step, state, Aim(tolerance)))
            self._finish_slope(step.operator, state, 1)
            if step.source is not None:
                state[PREVIOUS], state[SLOPE] = start[VALUE], state[SLOPE] + step.source
            outcome = Outcome(start, step_error(state[VALUE], start[VALUE], start[PREVIOUS], start[SLOPE], size, ratio))
            for extension in self._extensions:
                extension.after(step, outcome)
            outcomes.append(outcome)
            earlier = state
        self.age, self.last_step = age, size
        return outcomes

    def advance(self, ages: Array, tolerance: float, read: bool = True) -> None:
        """Step to each of `ages` in turn, solving each step to `tolerance`. `read` says that u will be read then."""
        if self.after_break:
            ages = np.concatenate((LEAD * ages[:1], ages))
        most = RUN // self._size + 1 if self._in_runs else len(ages)
        last = ages[-1]
        if not self.problem.steady and self._coupled():  # sweeps take one set of coefficients in each call
            most, last = 1, ages[-THOROUGH_STEPS:][0]
        for run in (ages,) if len(ages) <= most else np.split(ages, range(most, len(ages), most)):
            if not (self._in_runs and self._run(run, tolerance, read and run[-1] >= last)):
                for age in run.tolist():
                    self._step_or_halve(age, tolerance, MAX_HALVINGS)

    def measure_slope(self, size: float, tolerance: float) -> None:
        """Set u_τ from one very short step, which respects the constraint whatever the solver."""
        saved = self.save()
        self.last_step = 0.0
        self.step(self.age + size, tolerance * size)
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
        return self.problem.dates[self.period] - self.age

    @property
    def values(self) -> list[Array]:
        return [state[VALUE] for state in self.states]

    @property
    def swept(self) -> bool:
        """Whether each step is solved only roughly, by sweeps."""
        return self.operators[0].coupling is not None and self.method.linear_solver == "lines"

    @property
    def after_break(self) -> bool:
        """Whether the history was just dropped because the coefficients broke, though u is smooth."""
        return not self.last_step and self.period in self.problem.break_dates

    def surfaces(self) -> list[Surface]:
        states, opening = self.states, self.problem.opening
        if opening is not None and self.time <= 0:
            states = [opening(self.mesh, state) for state in states]
        layers = zip(states, self.obstacles, self.operators, strict=True)
        return [Surface(self.mesh, state, floor.at(self.age), op.start, op.stop) for state, floor, op in layers]

    def _coupled(self) -> bool:
        problem, middle = self.problem, sum(self.problem.dates[self.period : self.period + 2]) / 2
        return len(self.mesh) > 1 and problem.coefficients(self.mesh, self.period, (middle,)).second is not None

    def _run(self, ages: Array, tolerance: float, read: bool) -> bool:
        """Many steps in one call to the solver. Returns False, having taken none, if a solve stalls."""
        exact = len(self.mesh) == 1 and self.method.linear_solver == "lines"
        saved = None if exact else self.save()
        aim = EXACTLY if exact else Aim(tolerance, read, int(min(self.work.left / self._iteration_cost, 1e18)))
        self._sample_coefficients(ages)
        try:
            iterations = self._solvers[0].march(
                self.operators[0], self.obstacles[0], ages, self.age, self.last_step, self.states[0], aim
            )
        except Stalled:
            assert saved is not None
            self.restore(saved)
            self._account(STALLED_SWEEPS + len(ages))
            return False
        earlier, age = [self.age, *ages[-2:].tolist()][-2:]
        self.age, self.last_step = age, age - earlier
        self._finish_slope(self.operators[0], self.states[0], len(ages))
        self._account(iterations)
        return True

    def _finish_slope(self, operator: Operator, state: Array, steps: int) -> None:
        """Add the explicit part of u_τ, which solvers leave out, and pay for it in each of the `steps`."""
        if operator.jumps is not None:
            operator.add_explicit(1.0, state[VALUE], state[SLOPE])
            self.work.spend(costs.JUMP_TERM * self._size * (steps + 1))

    def _step_or_halve(self, age: float, tolerance: float, halvings: int) -> None:
        saved, middle = self.save(), (self.age + age) / 2
        try:
            self.work.local_steps += self.step(age, tolerance)[0].local_steps
        except Stalled:
            if not halvings:
                raise
            self.restore(saved)
            for part in (middle, age):
                self._step_or_halve(part, tolerance / 2, halvings - 1)

    def _sample_coefficients(self, ages: Array) -> None:
        """At the end of each step if they vary, but never on a date, where they may jump or be infinite."""
        if self.problem.steady:
            return
        period = self.problem.periods[self.period]
        inset = min(INSET, period.length / 2)
        if period.singular and ages[-1] == period.length:
            inset = (period.length - (ages[-2] if len(ages) > 1 else self.age)) / 4  # where 1 / √t equals its mean
        times = self.problem.dates[self.period] - np.clip(ages, min(INSET, inset), period.length - inset)
        self.work.spend(costs.CALL * len(ages))
        self.operators, self.sampled = discretise(self.problem, self.mesh, self.period, times), float(times[-1])

    def _account(self, iterations: int) -> None:
        self.work.linear_iterations += iterations
        self.work.spend(costs.CALL + self._iteration_cost * iterations)
