"""Second-order differences on a graded tensor mesh. All of them are exact for linear functions."""

from typing import Any, NamedTuple

import numpy as np

from estimators import Array
from estimators.jit import kernel


@kernel
def stencil(
    nodes: Array, diffusion: Array, drift: Array, discount: float, monotone: bool, reflect: tuple[bool, bool]
) -> Array:
    """Bands of diffusion u'' + drift u' - discount u, of shape (rows of diffusion, 3, nodes).

    `monotone` adds the least diffusion that keeps the off-diagonals non-negative, so nothing oscillates where
    drift dominates. At an end either u' = 0 (`reflect`), or u'' = 0 with a one-sided u'.
    """
    n = len(nodes)
    bands = np.zeros((len(diffusion), 3, n))
    for row in range(len(diffusion)):
        a, lower, middle, upper = diffusion[row], bands[row, 0], bands[row, 1], bands[row, 2]
        for i in range(1, n - 1):
            below, above = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
            twice = max(2 * a[i], drift[i] * above, -drift[i] * below) if monotone else 2 * a[i]
            lower[i] = (twice - drift[i] * above) / (below * (below + above))
            upper[i] = (twice + drift[i] * below) / (above * (below + above))
        above, below = nodes[1] - nodes[0], nodes[-1] - nodes[-2]
        upper[0] = max(2 * a[0] / above, drift[0]) / above if reflect[0] else drift[0] / above
        lower[-1] = max(2 * a[-1] / below, -drift[-1]) / below if reflect[1] else -drift[-1] / below
        for i in range(n):
            middle[i] = -lower[i] - upper[i] - discount
    return bands


def centred(nodes: Array, coefficient: Array) -> Array:
    """w with coefficient u' ≈ w (u[i + 1] - u[i - 1]), and zero at the ends.

    Unlike the three-point formula, this form leaves the mixed term dominated by the diffusion on any mesh.
    """
    weights = np.zeros(len(nodes))
    weights[1:-1] = coefficient[1:-1] / (nodes[2:] - nodes[:-2])
    return weights


class Coupling(NamedTuple):
    """The parts of A that vary with y. On line j, A_x has the bands `along + excess[j] * scaled`."""

    excess: Array  # (y nodes,)
    scaled: Array  # (3, x nodes)
    across: Array  # (3, y nodes): A_y
    cross_x: Array  # A_xy is the product of these two centred differences
    cross_y: Array


def _banded(bands: Array, u: Array) -> Array:
    result = bands[1] * u
    result[..., 1:] += bands[0, 1:] * u[..., :-1]
    result[..., :-1] += bands[2, :-1] * u[..., 1:]
    return result


class Operator(NamedTuple):
    """A. Its rows are zero outside columns start..stop - 1, where values are prescribed."""

    along: Array  # (times or 1, 3, x nodes)
    start: int
    stop: int
    coupling: Coupling | None = None

    def apply(self, u: Array) -> Array:
        """A u at the first of its times."""
        result = _banded(self.along[0], u)
        if self.coupling is not None:
            excess, scaled, across, cross_x, cross_y = self.coupling
            result += excess[:, None] * _banded(scaled, u)
            result[:, self.start : self.stop] += _banded(across, u[:, self.start : self.stop].T).T
            result[1:-1, 1:-1] += (
                cross_y[1:-1, None] * cross_x[1:-1] * (u[2:, 2:] - u[2:, :-2] - u[:-2, 2:] + u[:-2, :-2])
            )
        return result

    def between(self, start: int, stop: int) -> "Operator":
        """The same operator with every column outside start..stop - 1 prescribed too."""
        start, stop = max(start, self.start), min(stop, self.stop)
        free = np.zeros(self.along.shape[-1])
        free[start:stop] = 1.0
        coupling = self.coupling
        if coupling is not None:
            coupling = coupling._replace(scaled=coupling.scaled * free, cross_x=coupling.cross_x * free)
        return Operator(self.along * free, start, stop, coupling)

    def columns(self, start: int, stop: int) -> "Operator":
        """The operator on columns start..stop - 1 alone, with the first and last prescribed."""
        whole = self.between(start + 1, stop - 1)
        coupling = whole.coupling
        if coupling is not None:
            coupling = coupling._replace(scaled=coupling.scaled[:, start:stop], cross_x=coupling.cross_x[start:stop])
        return Operator(whole.along[..., start:stop], max(whole.start - start, 0), max(whole.stop - start, 0), coupling)

    def matrix(self, lines: int) -> Any:
        """A as a sparse matrix on values flattened line by line."""
        from scipy import sparse

        def tridiagonal(bands: Any) -> Any:
            return sparse.diags_array([bands[0][1:], bands[1], bands[2][:-1]], offsets=(-1, 0, 1))

        result = sparse.kron(sparse.eye_array(lines), tridiagonal(self.along[0]), format="csr")
        if self.coupling is not None:
            excess, scaled, across, cross_x, cross_y = self.coupling
            free = np.zeros(len(cross_x))
            free[self.start : self.stop] = 1.0
            for in_y, in_x in (
                (sparse.diags_array(excess), tridiagonal(scaled)),
                (tridiagonal(across), sparse.diags_array(free)),
                (tridiagonal((-cross_y, 0 * cross_y, cross_y)), tridiagonal((-cross_x, 0 * cross_x, cross_x))),
            ):
                result = result + sparse.kron(in_y, in_x, format="csr")
        return result
