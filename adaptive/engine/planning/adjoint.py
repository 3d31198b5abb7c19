"""The discrete adjoint: how much a change in u at each node and time moves the readings.

It obeys the transposed equation, forward from today, and is the density of the paths that are still alive. It only
weighs errors, so first-order steps will do.
"""

import numpy as np

from adaptive.engine.planning.residuals import Map
from adaptive.mesh.axes import Mesh
from adaptive.solvers.operator import Operator
from estimators import Array, Mask
from estimators.jit import off_the_clock

PERTURBATION = 1e-9  # in u, to linearise a map


class Adjoint:
    """A mass on each node of each layer."""

    def __init__(self, mesh: Mesh, layers: int) -> None:
        self._mesh = mesh
        self._matrices: dict[tuple[int, int], Array] = {}
        self.masses = np.zeros((layers, len(mesh[1]) if len(mesh) > 1 else 1, len(mesh[0])))

    @property
    def weights(self) -> Array:
        return np.abs(self.masses).sum(axis=0)

    def release(self, layer: int, x: Array, y: float) -> None:
        """Start paths from each point (x, y)."""
        column = np.interp(x, self._mesh[0], np.arange(len(self._mesh[0])))
        row = np.interp(y, self._mesh[1], np.arange(len(self._mesh[1]))) if len(self._mesh) > 1 else 0.0
        _deposit(self.masses[layer], np.ones(len(x)), np.full(len(x), row), column)

    def step(self, operators: list[Operator], contact: list[Mask], size: float) -> None:
        """The transpose of a backward Euler step. Paths end on the obstacle, and at a wall pass to the layer before."""
        for layer in reversed(range(len(operators))):
            operator = operators[layer]
            mass = self.masses[layer] = _solve_transposed(operator, contact[layer], size, self.masses[layer])
            if operator.jumps is not None:
                mass += size * mass @ self._explicit_part(operator)
            for beyond in operator.beyond:
                if layer:
                    self.masses[layer - 1, :, beyond] += mass[:, beyond]
                self.masses[layer, :, beyond] = 0.0

    def _explicit_part(self, operator: Operator) -> Array:
        """As a dense matrix, which the coarse meshes of a survey can afford."""
        if (columns := (operator.start, operator.stop)) not in self._matrices:
            basis = np.eye(len(self._mesh[0]) + 1)[:, 1:].copy()  # the first row is zero, to show any source
            operator.add_explicit(1.0, basis, images := np.zeros(basis.shape))
            self._matrices[columns] = (images[1:] - images[0]).T
        return self._matrices[columns]

    def cross(self, apply: Map, values: list[Array]) -> None:
        """The transpose of a map, linearised about `values`.

        Each value that an event or a carry gives is a multiple of one from elsewhere on the mesh. Nudging u by 1 shows
        the multiple, and nudging it by each index shows the place.
        """
        base, moved = np.array(apply(self._mesh, [u.copy() for u in values])), np.zeros(self.masses.shape)
        for source, target in enumerate(moved):
            nudged = [
                apply(self._mesh, [u + PERTURBATION * nudge * (layer == source) for layer, u in enumerate(values)])
                for nudge in (1.0, *np.indices(target.shape))
            ]
            multiple, row, column = (np.array(nudged) - base) / PERTURBATION
            taken = multiple > 1e-3
            share = multiple[taken]
            _deposit(target, share * self.masses[taken], row[taken] / share, column[taken] / share)
        self.masses = moved


def _deposit(target: Array, masses: Array, row: Array, column: Array) -> None:
    """Share each mass among the four nodes around a fractional index."""
    row = row.clip(0, len(target) - 1)
    column = column.clip(0, target.shape[1] - 1)
    for j, up in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
        for i, along in ((np.floor(column), 1 - column % 1), (np.ceil(column), column % 1)):
            np.add.at(target, (j.astype(int), i.astype(int)), masses * up * along)


def _solve_transposed(operator: Operator, contact: Mask, size: float, mass: Array) -> Array:
    """(I - k A)⁻ᵀ mass, one direction at a time. A matrix's bands by row are its transpose's by column, as LAPACK's."""
    with off_the_clock():
        from scipy.linalg import solve_banded

    along, coupling = operator.along[-1][:, None], operator.coupling
    if coupling is not None:
        along = along + coupling.excess[:, None] * coupling.scaled[:, None]
        twist = np.pad(size * coupling.cross_y[:, None] * coupling.cross_x * mass, 1)
        mass = mass + twist[2:, 2:] - twist[2:, :-2] - twist[:-2, 2:] + twist[:-2, :-2]
        across = -size * coupling.across[[3, 0, 1, 2]]
        across[2] += 1.0
        mass = solve_banded((1, 2), across, mass, check_finite=False)
    bands = (-size * along * ~contact).reshape(3, -1)
    bands[1] += 1.0
    return solve_banded((1, 1), bands, mass.ravel(), check_finite=False).reshape(mass.shape) * ~contact
