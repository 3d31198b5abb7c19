"""The one time stepper: variable-step BDF2, restarted by backward Euler after each event."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.engine.problem import INSET, End, Mesh, Problem
from adaptive.engine.stepping import local_steps
from adaptive.engine.stepping.discretise import discretise
from adaptive.engine.stepping.method import Method, Policy
from adaptive.engine.stepping.reading import Surface
from adaptive.engine.stepping.transparent import TransparentEnd
from adaptive.solvers.base import ABSENT, Aim, Obstacle, Stalled
from adaptive.solvers.kernels import MIN_ROUNDS, MULTIPLIER, PREVIOUS, SLOPE, STALLED_SWEEPS, VALUE, bdf2, restart
from adaptive.solvers.operator import Operator
from adaptive.solvers.work import OutOfWork, Work
from estimators import Array, Mask
from estimators.time import step_error

MAX_NODES = 8_000_000  # about 1.3 GB of state and work space
RUN = 2_000_000  # nodes × steps in one call to a solver; bounds coefficient tables, and the wait for an interrupt
CACHED_NODES = 60_000  # beyond this many, each costs up to three times as much
# Nominal seconds, as measured on one core: for one pass through Python, and for one node in one line solve, in one
# event and in one carry. The sparse solvers count their own work.
CALL_COST, LINE_COST, EVENT_COST, CARRY_COST = 4e-5, 7e-9, 1e-8, 6e-8
# After a break, backward Euler takes only this share of the first step. BDF2 over the rest is then nearly the trapezoid
# rule, so many breaks cost little accuracy.
LEAD = 1 / 16
MAX_HALVINGS = 6  # of a step whose solve stalls

EXACTLY = Aim(0.0)

Saved = tuple[list[Array], float, float]


class Estimate(NamedTuple):
    """What one step revealed."""

    errors: Array  # |τ| at each node, and zero where the policy leaves it out of step control
    signed: list[Array]  # τ on each layer
    band_error: float = 0.0  # the largest left out
    local_steps: int = 0
    local_error: float = 0.0


class March:
    """A problem's layers on one mesh, stepped from date to date. Ages are times since the current period began."""

    def __init__(
        self, problem: Problem, mesh: Mesh, method: Method, work: Work, weights: Array | None, local_eps: float
    ) -> None:
        """`weights` are for the line sweeps, if there are two axes, and `local_eps` is for variant 2's sub-steps."""
        shape = (len(mesh[1]) if len(mesh) > 1 else 1, len(mesh[0]))
        self._size = shape[0] * shape[1]
        if self._size * len(problem.layers) > MAX_NODES:
            raise OutOfWork(f"a mesh of {self._size} nodes would not fit in 2 GB")
        self.problem, self.mesh, self.method, self.work, self._local_eps = problem, mesh, method, work, local_eps
        self.states: list[Array] = [np.empty((4, *shape)) for _ in problem.layers]
        self._solvers = [method.solver(weights) for _ in problem.layers]
        self._iteration_cost = LINE_COST * self._size * min(1 + self._size / CACHED_NODES, 3)
        self.period, self.age, self.last_step = 0, 0.0, 0.0
        self.operators: list[Operator] = []
        self.sampled = 0.0  # the time at which the coefficients of the last step were taken, if they are not steady
        self.obstacles: list[Obstacle] = []
        self._transparent = None
        if End.TRANSPARENT in (ends := problem.axes[0].ends):
            coefficients = problem.coefficients(mesh, 0, np.zeros(1))
            self._transparent = TransparentEnd(mesh[0], -ends.index(End.TRANSPARENT), coefficients)
        # Whole runs of steps go to the solver unless something must happen between them.
        self._plain = (
            len(problem.layers) == 1
            and problem.carry is None
            and self._transparent is None
            and method.policy is not Policy.SUB_STEP
        )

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
        layers = zip(self.states, self.obstacles, self.operators, strict=True)
        return [Surface(self.mesh, state, floor.at(self.age), op.start, op.stop) for state, floor, op in layers]

    def carried(self, later: float, earlier: float) -> Callable[[Mesh, list[Array]], list[Array]]:
        """The problem's carry between two times, as a map like an event."""
        carry = self.problem.carry
        assert carry is not None
        return lambda mesh, values: [carry(mesh, u, later, earlier) for u in values]

    def enter(self, period: int) -> None:
        """Start a period, from the payoff or from the event on its first date."""
        problem, mesh = self.problem, self.mesh
        self.period, self.age = period, 0.0
        self.work.spend(len(self.states) * (CALL_COST + EVENT_COST * self._size))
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

    def advance(self, ages: Array, tolerance: float, read: bool = True) -> None:
        """Step to each of `ages` in turn, solving each step to `tolerance`. `read` says that u will be read then."""
        if self.after_break:
            ages = np.concatenate((LEAD * ages[:1], ages))
        most = RUN // self._size + 1 if self._plain else len(ages)
        for run in (ages,) if len(ages) <= most else np.split(ages, range(most, len(ages), most)):
            if not (self._plain and self._run(run, tolerance, read and run[-1] == ages[-1])):
                for age in run.tolist():
                    self._step_or_halve(age, tolerance, MAX_HALVINGS)

    def step(self, age: float, tolerance: float) -> Estimate:
        """One step to `age`, with its error estimate. Raises Stalled, leaving the state spoiled, if a solve does."""
        step, ages, signed = age - self.age, np.array((age,)), []
        ratio, _, gamma = bdf2(step, self.last_step)
        if not self.problem.steady:
            self._rediscretise(ages)
        for layer, state in enumerate(self.states):
            operator = self.operators[layer]
            if not self._plain:
                self._bring_history(layer, step)
            before = state.copy()
            if self._transparent is not None:
                operator = self._transparent.close(operator, state, self.age, age, gamma)
            iterations = self._solvers[layer].march(
                operator, self.obstacles[layer], ages, self.age, self.last_step, state, Aim(tolerance)
            )
            self._account(iterations)
            if self._transparent is not None:
                self._transparent.reopen(state, self.age)
                self.work.spend(3 * CALL_COST + CARRY_COST * 3 * len(self._transparent.history))
            signed.append(step_error(state[VALUE], before[VALUE], before[PREVIOUS], before[SLOPE], step, ratio))
            if layer == 0:
                estimate = Estimate(np.abs(signed[0]), signed)
                if self.method.policy is not Policy.COUNT and self.problem.layers[0].constrained:
                    estimate = self._treat_band(estimate, before[MULTIPLIER], age)
            else:
                for beyond in operator.beyond:
                    state[SLOPE, :, beyond], signed[-1][:, beyond] = self.states[layer - 1][SLOPE, :, beyond], 0.0
                np.maximum(estimate.errors, np.abs(signed[-1]), out=estimate.errors)
        self.age, self.last_step = age, step
        return estimate

    def measure_slope(self, step: float, tolerance: float) -> None:
        """Set u_τ from one very short `step`, which respects the constraint whatever the solver."""
        saved = self.save()
        self.last_step = 0.0
        self.step(self.age + step, tolerance * step)
        for state, kept in zip(self.states, saved[0], strict=True):
            kept[SLOPE] = state[SLOPE]
        self.restore(saved)

    def save(self) -> Saved:
        return [state.copy() for state in self.states], self.age, self.last_step

    def restore(self, saved: Saved) -> None:
        """Go back to what `save` returned, which can be used only once."""
        self.states, self.age, self.last_step = saved

    def _run(self, ages: Array, tolerance: float, read: bool) -> bool:
        """Many steps in one call. Returns False, having taken none, if a solve stalls."""
        exact = len(self.mesh) == 1 and self.method.linear_solver == "lines"
        saved = None if exact else self.save()
        aim = EXACTLY if exact else Aim(tolerance, read, int(min(self.work.left / self._iteration_cost, 1e18)))
        if not self.problem.steady:
            self._rediscretise(ages)
        try:
            iterations = self._solvers[0].march(
                self.operators[0], self.obstacles[0], ages, self.age, self.last_step, self.states[0], aim
            )
        except Stalled:
            assert saved is not None
            self.restore(saved)
            self._account(STALLED_SWEEPS + MIN_ROUNDS * len(ages))
            return False
        earlier, age = [self.age, *ages[-2:].tolist()][-2:]
        self.age, self.last_step = age, age - earlier
        self._account(iterations, 1 if self.problem.steady else len(ages))
        return True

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

    def _rediscretise(self, ages: Array) -> None:
        """Sample the coefficients at the end of each step, but never on a date, where they may jump or be infinite."""
        period = self.problem.periods[self.period]
        inset = min(INSET, period.length / 2)
        if period.singular and ages[-1] == period.length:
            inset = (period.length - (ages[-2] if len(ages) > 1 else self.age)) / 4  # where 1 / √t equals its mean
        times = self.problem.dates[self.period] - np.clip(ages, min(INSET, inset), period.length - inset)
        self.operators, self.sampled = discretise(self.problem, self.mesh, self.period, times), float(times[-1])

    def _bring_history(self, layer: int, step: float) -> None:
        """Make a layer's history what the coming step should see."""
        state, operator = self.states[layer], self.operators[layer]
        if self.problem.carry is not None:
            rows = [VALUE, PREVIOUS, SLOPE]
            state[rows] = self.problem.carry(self.mesh, state[rows], self.time, self.time - step)
            self.work.spend(CARRY_COST * self._size)
        if layer > 0:
            # A has no rows beyond the walls, so a constant history there is a Dirichlet condition.
            for beyond in operator.beyond:
                state[:MULTIPLIER, :, beyond] = self.states[layer - 1][VALUE, :, beyond]

    def _treat_band(self, estimate: Estimate, old_multiplier: Array, age: float) -> Estimate:
        state, errors, count, local_error = self.states[0], estimate.errors, 0, 0.0
        near: Mask = local_steps.band(old_multiplier, state[MULTIPLIER])
        if self.method.policy is Policy.SUB_STEP and near.any():
            columns = local_steps.box(near)
            near[:, columns] = True
            cap = self.method.local_cap or local_steps.automatic_cap(errors[near].max(), self._local_eps, near.mean())
            count, local_error = local_steps.redo(
                self.operators[0],
                self.obstacles[0],
                state,
                old_multiplier,
                columns,
                (self.age, age),
                self._local_eps,
                cap,
            )
            self.work.spend((count + 1) * (CALL_COST + LINE_COST * near.sum()))
        band_error = float(errors[near].max(initial=0.0))
        return Estimate(np.where(near, 0.0, errors), estimate.signed, band_error, count, local_error)

    def _account(self, iterations: int, calls: int = 1) -> None:
        self.work.linear_iterations += iterations
        self.work.spend(CALL_COST * calls + self._iteration_cost * iterations)
