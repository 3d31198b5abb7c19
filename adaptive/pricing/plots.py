"""Pictures. Figures are built without pyplot, so they need no display and leave no global state."""

import os
import pathlib
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from adaptive.errors import InvalidInput
from adaptive.pricing.boundary import Boundary
from adaptive.pricing.solution import Solution

Path = str | os.PathLike[str]
MOST_LINES = 60  # of a mesh that are drawn along one axis


def with_format(path: Path) -> pathlib.Path:
    """The file that saving to `path` writes. Its suffix names the format, and is .png if it has none."""
    target, formats = pathlib.Path(path), sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"})
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise InvalidInput(f"cannot save the plot to {path}: it is a directory", "name a file")
    if not target.suffix.strip("."):
        return target.with_name(target.name.rstrip(".") + ".png")
    if target.suffix[1:].lower() not in formats:
        raise InvalidInput(f"cannot save the plot to {path}: its suffix must be one of {', '.join(formats)}")
    return target


def save(figure: Figure, path: Path | None) -> Figure:
    if path is not None:
        try:
            figure.savefig(path, dpi=130)
        except (OSError, ValueError) as error:
            raise InvalidInput(f"cannot save the plot to {path}: {getattr(error, 'strerror', None) or error}") from None
    return figure


def draw_result(solution: Solution, times: Any, spot: Any, price: Any, path: Path | None) -> Figure:
    """The steps were between the falling `times`."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    (prices, boundary), (mesh, steps) = figure.subplots(2, 2)
    view = _busy_range(solution, spot)
    _draw_prices(prices, solution, spot, price, view)
    _draw_boundary(boundary, solution.boundary)
    _draw_mesh(mesh, solution, view)
    steps.plot((times[1:] + times[:-1]) / 2, -np.diff(times), "o-", markersize=3)
    steps.set(
        title=f"The {len(times) - 1} steps of the finest solve", xlabel="time (years)", ylabel="step (years)", ylim=0
    )
    return save(figure, path)


def _busy_range(solution: Solution, spot: Any) -> tuple[float, float]:
    """The part of the first axis that holds most of the nodes, and the spots."""
    low, high = np.quantile(solution.mesh[0], (0.05, 0.95))
    return (min(low, np.min(spot)), max(high, np.max(spot))) if solution.axes[0] == "spot" else (low, high)


def _draw_prices(axes: Any, solution: Solution, spot: Any, price: Any, view: tuple[float, float]) -> None:
    nodes = solution.mesh[0]
    shown = (view[0] <= nodes) & (nodes <= view[1])
    if solution.axes[0] == "spot":
        axes.plot(nodes[shown], solution.at(nodes[shown]))
        axes.plot(spot, price, "o", color="black", markersize=4)
    else:
        axes.plot(nodes[shown], solution.values[shown])
    axes.set(title="Price today", xlabel=solution.axes[0], ylabel="price")


def _draw_boundary(axes: Any, boundary: Boundary | None) -> None:
    axes.set(title="Exercise boundary", xlabel="time (years)")
    if boundary is None or np.isnan(boundary.lower).all():
        axes.text(0.5, 0.5, "no early exercise", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.set(ylabel=boundary.axes[0])
    states = boundary.states
    columns = [0] if states is None else np.unique(np.linspace(0, 0.7 * len(states), 5).astype(int)).tolist()
    for colour, column in enumerate(columns):
        for ends, named in ((boundary.lower, False), (boundary.upper, True)):
            edge = ends.reshape(len(ends), -1)[:, column]
            label = f"{boundary.axes[1]} {states[column]:.3g}" if named and states is not None else None
            axes.plot(
                boundary.times,
                np.where((edge > 0) & (edge < np.inf), edge, np.nan),
                ".-",
                markersize=3,
                color=f"C{colour}",
                label=label,
            )
    if states is not None:
        axes.legend(fontsize="small")


def _draw_mesh(axes: Any, solution: Solution, view: tuple[float, float]) -> None:
    nodes, title = solution.mesh[0], "Mesh of " + " × ".join(map(str, solution.stats.nodes)) + " nodes"
    if len(solution.mesh) == 1:
        axes.semilogy((nodes[1:] + nodes[:-1]) / 2, np.diff(nodes), ".", markersize=3)
        axes.set(title=title, xlabel=solution.axes[0], ylabel="cell size", xlim=view)
        return
    every = len(nodes) // MOST_LINES + 1
    across, top = solution.mesh[1][::every], np.quantile(solution.mesh[1], 0.9)
    axes.vlines(nodes[::every], across[0], top, linewidth=0.4)
    axes.hlines(across, *view, linewidth=0.4)
    thinned = f" (one line in {every})" * (every > 1)
    axes.set(title=title + thinned, xlabel=solution.axes[0], ylabel=solution.axes[1], xlim=view, ylim=(across[0], top))
