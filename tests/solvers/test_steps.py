"""The table of steps, on u' = -u."""

import numpy as np
import pytest

from adaptive.solvers.steps import ABSENT, AGE, BREAK, EVENT, LANDING, LEAD, MEMORY, RATIO, WEIGHT, tabulate


def marched(steps, u=1.0):
    previous = u
    for step in steps:
        u, previous = (u + step[MEMORY] * (u - previous)) / (1 + step[WEIGHT]), u
    return u


@pytest.mark.parametrize("start", [EVENT, BREAK])
def test_graded_steps_are_second_order(start):
    tables = [tabulate(np.linspace(0, 1, n + 1)[1:] ** 2, 0.0, 0.0, start, ABSENT) for n in (40, 80)]
    errors = [abs(marched(steps) - np.exp(-1)) for steps in tables]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 1e-4


def test_history_outlasts_only_a_landing():
    event, on_break, landing, under_way = (
        tabulate(np.array((0.2, 0.3)), age, 0.1, start, ABSENT)
        for age, start in ((0.0, EVENT), (0.0, BREAK), (0.0, LANDING), (0.1, BREAK))
    )
    assert [steps[0, RATIO] for steps in (event, on_break, landing, under_way)] == [0, 0, 2, 1]
    assert on_break[:, AGE].tolist() == [LEAD * 0.2, 0.2, 0.3]
