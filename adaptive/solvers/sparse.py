"""Implicit steps through scipy's sparse solvers and pyamg. They are imported on first use, as they load slowly."""

from abc import abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from adaptive.solvers import costs
from adaptive.solvers.base import Solver, Stalled
from adaptive.solvers.operator import Operator
from adaptive.solvers.tridiagonal import CONTACT_SLACK
from adaptive.solvers.work import spend
from estimators import Array
from estimators.jit import off_the_clock

RESTART = 6  # GMRES(6), as in Persson and von Sydow
STALE_CYCLES = 5  # restarts allowed on old factors before they are renewed
FRESH_CYCLES = 50  # restarts allowed on new factors before the solve counts as stalled
CLIMB = 4  # iterations above those of new factors at which they are renewed for the next step


class SparseSolver(Solver):
    """Meets the constraint exactly, by policy iteration around `solve_linear`."""

    library = "scipy.sparse.linalg"

    def __init__(self) -> None:
        with off_the_clock():
            import_module(self.library)
        self.iterations = 0
        self._operator: Operator | None = None
        self._matrix: Any = None  # A
        self._system: Any = None  # I - γA
        self._gamma = 0.0

    @abstractmethod
    def solve_linear(self, matrix: Any, rhs: Array, guess: Array, tolerance: float) -> Array: ...

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        from scipy import sparse

        before = self.iterations
        if operator is not self._operator:
            spend((12 if operator.coupling else 2) * (costs.SCIPY_CALL + costs.SPARSE_PRODUCT * u.size))
            self._operator, self._matrix, self._gamma = operator, operator.matrix(len(u)), 0.0
        if gamma != self._gamma:
            self._gamma, self._system = gamma, sparse.eye_array(u.size, format="csr") - gamma * self._matrix
        matrix = self._system
        known, values, least = rhs.ravel(), u.ravel(), np.broadcast_to(floor, u.shape).ravel()
        held, diagonal = (multiplier.ravel() > 0) & np.isfinite(least), np.abs(matrix.diagonal())
        for _ in range(u.shape[1]):
            spend(2 * costs.SCIPY_CALL + 6 * costs.SPARSE_PRODUCT * u.size)
            system = sparse.diags_array(1.0 * ~held) @ matrix + sparse.diags_array(1.0 * held) if held.any() else matrix
            values = self.solve_linear(system, np.where(held, least, known), np.where(held, least, values), tolerance)
            excess = matrix @ values - known
            slack = np.where(held, excess / diagonal, values - least)
            wrong = slack < -(tolerance + CONTACT_SLACK * (1 + np.abs(values)))
            if not wrong.any():
                u[:] = np.where(held, least, np.maximum(values, least)).reshape(u.shape)
                multiplier[:] = np.where(held, np.maximum(excess, 0.0) / gamma, 0.0).reshape(u.shape)
                return self.iterations - before
            held ^= wrong
        raise Stalled("the exercise region did not settle")


def _charge_factors(matrix: Any) -> None:
    """Beforehand, since a factorisation cannot be interrupted. On two axes it fills in, and costs about n^1.25."""
    nodes = matrix.shape[0]
    spend(costs.SCIPY_CALL + costs.SPARSE_FACTORS * nodes * (2 if matrix.nnz <= 3 * nodes else nodes**0.25))


class Direct(SparseSolver):
    _factored: Any = None
    _factors: Any = None

    def solve_linear(self, matrix: Any, rhs: Array, guess: Array, tolerance: float) -> Array:
        from scipy.sparse.linalg import splu

        self.iterations += 1
        if matrix is not self._factored:
            _charge_factors(matrix)
            try:
                self._factored, self._factors = matrix, splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")
            except RuntimeError as error:
                raise Stalled(str(error)) from None
        return self._factors.solve(rhs)


class Gmres(SparseSolver):
    """Restarted GMRES, with a preconditioner that is kept until the iterations climb."""

    iteration_cost = 0.5

    def __init__(self) -> None:
        super().__init__()
        self._inverse: Any = None
        self._fresh_iterations = 0

    @abstractmethod
    def approximate_inverse(self, matrix: Any) -> Any:
        """A function that roughly solves matrix x = b."""

    def solve_linear(self, matrix: Any, rhs: Array, guess: Array, tolerance: float) -> Array:
        if self._inverse is not None:
            values, taken = self._iterate(matrix, rhs, guess, tolerance, STALE_CYCLES)
            if values is not None:
                if taken > self._fresh_iterations + CLIMB:
                    self._inverse = None
                return values
        _charge_factors(matrix)
        try:
            self._inverse = self.approximate_inverse(matrix)
        except RuntimeError as error:
            raise Stalled(str(error)) from None
        values, self._fresh_iterations = self._iterate(matrix, rhs, guess, tolerance, FRESH_CYCLES)
        if values is None:
            raise Stalled("GMRES did not converge on new factors")
        return values

    def _iterate(
        self, matrix: Any, rhs: Array, guess: Array, tolerance: float, cycles: int
    ) -> tuple[Array | None, int]:
        """The solution, or None if its true residual is too large, and the iterations taken."""
        from scipy.sparse.linalg import LinearOperator, gmres

        # Rows are weighted so that far-field values, which can be huge, are solved to relative accuracy.
        size, inverse, before = 1 + np.abs(rhs), self._inverse, self.iterations
        allowed = tolerance + 8 * np.finfo(float).eps * float(np.linalg.norm(matrix.diagonal()))

        def count(_: float) -> None:
            self.iterations += 1
            spend(self.iteration_cost * (costs.SCIPY_CALL + 12 * costs.SPARSE_PRODUCT * len(rhs)))

        correction, _ = gmres(
            LinearOperator(matrix.shape, lambda x: matrix @ (size * x) / size, dtype=float),
            (rhs - matrix @ guess) / size,
            rtol=0.0,
            atol=allowed / 2,
            restart=RESTART,
            maxiter=cycles,
            M=LinearOperator(matrix.shape, lambda r: inverse(size * r) / size, dtype=float),
            callback=count,
            callback_type="pr_norm",
        )
        values = guess + size * correction
        converged = np.linalg.norm((rhs - matrix @ values) / size) <= allowed
        return values if converged else None, self.iterations - before


class GmresIlu(Gmres):
    def approximate_inverse(self, matrix: Any) -> Any:
        from scipy.sparse.linalg import spilu

        return spilu(matrix.tocsc(), drop_tol=1e-4, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve


class GmresAmg(Gmres):
    library, iteration_cost = "pyamg", 2.5

    def approximate_inverse(self, matrix: Any) -> Any:
        import pyamg
        from scipy import sparse

        # Classical coarsening draws no random numbers, so the same call gives the same bits.
        narrow = sparse.csr_matrix((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        return pyamg.ruge_stuben_solver(narrow, strength=strength, coarse_solver="splu").aspreconditioner().matvec
