"""Truncation error of a second-order difference operator, from the same operator on every other node."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimators import Array, Mask

Operator = Callable[[Array], Array]


def restrict(values: NDArray, axis: int) -> NDArray:
    """R: every other node along the last axis (-1) or the one before it (-2)."""
    return values[..., ::2] if axis == -1 else values[..., ::2, :]


def truncation_error(fine: Operator, coarse: Operator, values: Array, axis: int = -1) -> Array:
    """τ = (A_2h R u - R A_h u) / 3, the error of A_h u along `axis`, at the nodes that R keeps."""
    return (coarse(restrict(values, axis)) - restrict(fine(values), axis)) / 3


def straddles(contact: Mask, reach: int) -> Mask:
    """Nodes within `reach` nodes, along the last axis, of one on the other side of the edge of `contact`."""
    near = np.zeros_like(contact)
    for shift in range(1, reach + 1):
        differs = contact[..., shift:] != contact[..., :-shift]
        near[..., shift:] |= differs
        near[..., :-shift] |= differs
    return near


def borrow_from_neighbours(error: Array, spoiled: Mask) -> Array:
    """Replace |τ| at each spoiled node by the larger of the nearest sound values on its line."""
    index = np.arange(error.shape[-1])
    sound = np.where(spoiled, 0.0, np.abs(error))
    left = np.maximum.accumulate(np.where(spoiled, 0, index), axis=-1)
    right = np.minimum.accumulate(np.where(spoiled, index[-1], index)[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(np.take_along_axis(sound, left, -1), np.take_along_axis(sound, right, -1))


def one_sided_error(nodes: Array, values: Array, node: int, side: int, diffusion: float, drift: float) -> float:
    """τ of the centred `diffusion` u'' + `drift` u' at `node`, from nodes on one `side` (+1 or -1) of it only.

    Beside a free boundary u'' jumps, which spoils centred estimates. The quartic through five nodes on the
    smooth side has no jump, so the centred differences' error on it is measured instead.
    """
    taken = node + side * np.arange(5)
    below, above = nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]
    _, _, _, cubic, quartic = np.linalg.solve(
        np.vander((nodes[taken] - nodes[node]) / above, increasing=True), values[taken]
    )
    cubic, quartic = cubic / above**3, quartic / above**4
    second = 2 * cubic * (above - below) + 2 * quartic * (above**2 - above * below + below**2)
    return float(diffusion * second + drift * cubic * above * below)
