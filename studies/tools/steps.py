"""Pictures of the steps that the three variants choose, and of their estimates."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from matplotlib.figure import Figure

from adaptive.engine.stepping.control import Step
from studies.tools.report import panels


class Marched(Protocol):
    """A `Solution`, or a study's own march."""

    @property
    def history(self) -> Sequence[Step]: ...


def draw_steps(solutions: Mapping[str, Marched], expiry: float) -> Figure:
    figure, row = panels(len(solutions), 3.6, sharey=True)
    for axes, (variant, solution) in zip(row, solutions.items(), strict=True):
        axes.plot(
            [expiry - step.time for step in solution.history], [step.size for step in solution.history], linewidth=0.8
        )
        axes.set(title=f"{variant}: {len(solution.history)} steps", xlabel="time to expiry")
    row[0].set(ylabel="step")
    return figure


def draw_estimates(solutions: Mapping[str, Marched], expiry: float, eps: float) -> Figure:
    figure, row = panels(len(solutions), 3.6, sharey=True)
    for axes, (variant, solution) in zip(row, solutions.items(), strict=True):
        ages = [expiry - step.time for step in solution.history]
        axes.semilogy(ages, [step.estimate for step in solution.history], linewidth=0.8, label="controlled nodes")
        if variant.endswith("1b"):
            axes.semilogy(
                ages, [step.band_estimate for step in solution.history], linewidth=0.8, label="band, left out"
            )
        if variant.endswith("2"):
            axes.semilogy(ages, [step.local_estimate for step in solution.history], linewidth=0.8, label="sub-steps")
        axes.axhline(eps, color="black", linestyle="--", linewidth=0.8, label="ε")
        axes.set(title=variant, xlabel="time to expiry", ylim=(eps / 100, eps * 300))
        axes.legend(fontsize="small")
    row[0].set(ylabel="estimated truncation error")
    return figure
