"""Second-order differences on a graded tensor mesh. All of them are exact for linear functions."""

from typing import Any, NamedTuple

import numpy as np

from adaptive.solvers.jumps import JumpTerm, add_jumps
from estimators import Array
from estimators.jit import kernel

UPWIND_SHARE = 0.5  # Fromm's blend, in which a sawtooth shrinks fourfold from node to node


@kernel
def stencil(
    nodes: Array, diffusion: Array, drift: Array, discount: float, reflect: tuple[bool, bool], skew: bool
) -> Array:
    """Bands of diffusion u'' + drift u' - discount u in x, of shape (rows of diffusion, 3, nodes).

    Where drift dominates, diffusion is raised just enough to keep the off-diagonals non-negative, so that nothing
    oscillates. At an end either u' = 0 (`reflect`), or u'' = 0 with a one-sided u'.

    With `skew`, u' is the slope between the two neighbours. The three-point formula is a little more accurate, but
    grows by itself on a graded mesh, which makes sweeps diverge on lines that have no diffusion.
    """
    n = len(nodes)
    bands = np.zeros((len(diffusion), 3, n))
    for row in range(len(diffusion)):
        a, lower, middle, upper = diffusion[row], bands[row, 0], bands[row, 1], bands[row, 2]
        for i in range(1, n - 1):
            below, above = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
            lower_arm, upper_arm = (below, above) if skew else (above, below)
            twice = max(2 * a[i], drift[i] * lower_arm, -drift[i] * upper_arm)
            lower[i] = (twice - drift[i] * lower_arm) / (below * (below + above))
            upper[i] = (twice + drift[i] * upper_arm) / (above * (below + above))
        above, below = nodes[1] - nodes[0], nodes[-1] - nodes[-2]
        upper[0] = max(2 * a[0] / above, drift[0]) / above if reflect[0] else drift[0] / above
        lower[-1] = max(2 * a[-1] / below, -drift[-1]) / below if reflect[1] else -drift[-1] / below
        for i in range(n):
            middle[i] = -lower[i] - upper[i] - discount
    return bands


@kernel
def stencil_across(nodes: Array, diffusion: Array, drift: Array) -> Array:
    """Bands of diffusion u'' + drift u' in y, on nodes j - 1, j, j + 1 and j - 2. Drift points inward at both ends.

    It stays second order without any diffusion. The centred u' is the slope between the two neighbours, since the
    three-point formula can make the diagonal positive, and the complementarity problem ill posed. A centred u' also
    lets a sawtooth run down from the last node, so downward drift is partly differenced from the nodes below.

    That slope is off by (above - below) u'' / 2, and half of this is taken back out of the diffusion. Where nodes
    cluster quadratically at the first, the rest equals the error of its one-sided u'. A mismatch there would not
    extrapolate away, since without the Feller condition paths spend much of their time at that node.
    """
    n = len(nodes)
    bands = np.zeros((4, n))
    bands[2, 0] = drift[0] / (nodes[1] - nodes[0])
    for j in range(1, n):
        below = nodes[j] - nodes[j - 1]
        one_sided = drift[j] if j == n - 1 else UPWIND_SHARE * min(drift[j], 0.0) if j > 1 else 0.0
        if j < n - 1:
            above = nodes[j + 1] - nodes[j]
            twice = max(2 * diffusion[j] - drift[j] * (above - below) / 2, diffusion[j])
            bands[0, j] = (twice / below - drift[j] + one_sided) / (below + above)
            bands[2, j] = (twice / above + drift[j] - one_sided) / (below + above)
        if j > 1:
            farther = nodes[j - 1] - nodes[j - 2]
            bands[0, j] -= one_sided * (below + farther) / (below * farther)
            bands[3, j] = one_sided * below / (farther * (below + farther))
    for j in range(n):
        bands[1, j] = -bands[0, j] - bands[2, j] - bands[3, j]
    return bands


@kernel
def centred(nodes: Array, coefficient: Array) -> Array:
    """w with coefficient u' ≈ w (u[i + 1] - u[i - 1]), and zero at the ends.

    Unlike the three-point formula, this form leaves the mixed term dominated by the diffusion on any mesh.
    """
    weights = np.zeros(len(nodes))
    for i in range(1, len(nodes) - 1):
        weights[i] = coefficient[i] / (nodes[i + 1] - nodes[i - 1])
    return weights


class Coupling(NamedTuple):
    """The parts of A that vary with y. On line j, A_x has the bands `along + excess[j] * scaled`."""

    excess: Array  # (y nodes,)
    scaled: Array  # (3, x nodes)
    across: Array  # (4, y nodes): A_y
    cross_x: Array  # A_xy is the product of these two centred differences
    cross_y: Array


@kernel
def _apply_bands(bands: Array, u: Array) -> Array:
    result, last = np.empty(u.shape), u.shape[1] - 1
    for j in range(len(u)):
        for i in range(last + 1):
            result[j, i] = (
                bands[0, i] * u[j, max(i - 1, 0)] + bands[1, i] * u[j, i] + bands[2, i] * u[j, min(i + 1, last)]
            )
    return result


@kernel
def _add_coupling(
    excess: Array,
    scaled: Array,
    across: Array,
    cross_x: Array,
    cross_y: Array,
    start: int,
    stop: int,
    u: Array,
    result: Array,
) -> None:
    diffused = _apply_bands(scaled, u)
    for j in range(len(u)):
        below, above = max(j - 1, 0), min(j + 1, len(u) - 1)
        for i in range(start, stop):
            left, right = max(i - 1, 0), min(i + 1, u.shape[1] - 1)
            in_y = across[0, j] * u[below, i] + across[1, j] * u[j, i] + across[2, j] * u[above, i]
            in_y += across[3, j] * u[max(j - 2, 0), i]
            twist = u[above, right] - u[above, left] - u[below, right] + u[below, left]
            result[j, i] += excess[j] * diffused[j, i] + in_y + cross_y[j] * cross_x[i] * twist


class Operator(NamedTuple):
    """A. Its rows are zero outside columns start..stop - 1, where values are prescribed."""

    along: Array  # (times or 1, 3, x nodes)
    start: int
    stop: int
    coupling: Coupling | None = None
    jumps: JumpTerm | None = None  # `along` has its implicit part

    @property
    def beyond(self) -> tuple[slice, slice]:
        """The columns whose values are prescribed."""
        return slice(self.start), slice(self.stop, None)

    def at(self, step: int) -> "Operator":
        """The operator at one of its times."""
        return self if len(self.along) == 1 else self._replace(along=self.along[step][None])

    def apply(self, u: Array) -> Array:
        """A u at the last of its times."""
        u = np.ascontiguousarray(u)
        result = _apply_bands(self.along[-1], u)
        if self.coupling is not None:
            _add_coupling(*self.coupling, self.start, self.stop, u, result)
        self.add_explicit(1.0, u, result)
        return result

    def add_explicit(self, factor: float, u: Array, result: Array) -> None:
        """Add to `result` a multiple of the part of A u that no solver inverts."""
        if self.jumps is not None:
            add_jumps(self.jumps, (self.start, self.stop), factor, u, result)

    def between(self, start: int, stop: int) -> "Operator":
        """The same operator with every column outside start..stop - 1 prescribed too."""
        start, stop = max(start, self.start), min(stop, self.stop)
        free = np.zeros(self.along.shape[-1])
        free[start:stop] = 1.0
        coupling = self.coupling
        if coupling is not None:
            coupling = coupling._replace(scaled=coupling.scaled * free, cross_x=coupling.cross_x * free)
        return Operator(self.along * free, start, stop, coupling, self.jumps)

    def columns(self, start: int, stop: int) -> "Operator":
        """The operator on columns start..stop - 1 alone, with the first and last prescribed."""
        whole = self.between(start + 1, stop - 1)
        coupling = whole.coupling
        if coupling is not None:
            coupling = coupling._replace(
                scaled=coupling.scaled[:, start:stop].copy(), cross_x=coupling.cross_x[start:stop]
            )
        return Operator(
            whole.along[..., start:stop].copy(), max(whole.start - start, 0), max(whole.stop - start, 0), coupling
        )

    def matrix(self, lines: int) -> Any:
        """The implicit part of A as a sparse matrix on values flattened line by line."""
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
                (tridiagonal(across) + sparse.diags_array(across[3, 2:], offsets=-2), sparse.diags_array(free)),
                (tridiagonal((-cross_y, 0 * cross_y, cross_y)), tridiagonal((-cross_x, 0 * cross_x, cross_x))),
            ):
                result = result + sparse.kron(in_y, in_x, format="csr")
        return result
