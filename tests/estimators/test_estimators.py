"""Each estimator against a manufactured solution whose error is known."""

import numpy as np
import pytest

from estimators.nested import CORRECTION_WEIGHT, extrapolate, extrapolate_apart
from estimators.space import borrow_from_neighbours, one_sided_error, straddles, truncation_error
from estimators.time import step_error


def second_difference(h, axis):
    return lambda u: (np.roll(u, 1, axis) - 2 * u + np.roll(u, -1, axis)) / h**2


@pytest.mark.parametrize("axis", [-1, -2])
def test_spatial_estimate_converges_to_the_true_truncation_error(axis):
    misses = []
    for n in (32, 64):
        h, x = 2 * np.pi / n, np.arange(n) * 2 * np.pi / n
        u = np.outer(np.sin(x), np.sin(x))
        true = second_difference(h, axis)(u) + u
        true = true[:, ::2] if axis == -1 else true[::2]
        estimate = truncation_error(second_difference(h, axis), second_difference(2 * h, axis), u, axis)
        misses.append(np.abs(estimate - true).max() / np.abs(true).max())
    assert misses[1] < 2e-3
    assert np.log2(misses[0] / misses[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("ratio", [0.0, 0.5, 1.0, 1.9])
def test_step_estimate_matches_the_residual_of_the_exact_solution(ratio):
    k = 1e-3  # on u' = -u; a ratio of 0 is backward Euler
    now, before, after = 1.0, np.exp(k / ratio) if ratio else 1.0, np.exp(-k)
    lead, lag = (1 + 2 * ratio) / (1 + ratio), ratio**2 / (1 + ratio)
    true = -((lead * after - (1 + ratio) * now + lag * before) / k + after)
    computed = ((1 + ratio) * now - lag * before) / (lead + k)
    estimate = step_error(*(np.array([[value]]) for value in (computed, now, before, -now)), k, ratio)
    assert estimate[0, 0] == pytest.approx(true, rel=0.01)


def test_one_sided_estimate_ignores_a_jump_in_curvature_behind_it():
    x = np.linspace(-0.1, 0.1, 21)
    u = np.where(x > -0.005, np.exp(x), 0.0)
    assert one_sided_error(x, u, 10, 1, 2.0, 3.0) == pytest.approx(0.01**2 * (2 / 12 + 3 / 6), rel=0.03)


def test_spoiled_nodes_take_a_neighbours_value():
    contact = np.array([[True, True, True, False, False, False]])
    repaired = borrow_from_neighbours(np.array([[0.0, 0, 90, 90, 2, 1]]), straddles(contact, 1))
    assert repaired.tolist() == [[0, 0, 2, 2, 2, 1]]


def estimate(values, levels=(2, 3, 5)):
    value, _, _, error, unconfirmed = extrapolate(
        np.reshape(values, (1, -1, 1, 1)), np.array(levels), CORRECTION_WEIGHT, True
    )
    return value.item(), error.item(), not unconfirmed.item()


@pytest.mark.parametrize("order, slack", [(1, 5), (1.5, 15), (2.5, 15), (3, 40), (4, 40)])
def test_nested_estimate_covers_a_term_of_any_order(order, slack):
    levels = np.array([2.0, 3.0, 5.0])
    value, error, _ = estimate(7 + 0.01 / levels**2 + 1 / levels**order)
    assert abs(value - 7) <= error <= slack * abs(value - 7)


def test_second_order_is_confirmed_and_removed():
    value, error, confirmed = estimate(7 + 1 / np.array([4.0, 9.0, 25.0]))
    assert (value, error, confirmed) == (pytest.approx(7, abs=1e-14), pytest.approx(CORRECTION_WEIGHT / 25), True)


@pytest.mark.parametrize("values", [(0.0, 1.0, 2.0), (0.0, 1.0, 0.9), (0.0, 1.0, 1.2), (1.0, 0.0, 1.0)])
def test_without_the_order_the_whole_disagreement_counts(values):
    _, error, confirmed = estimate(values)
    assert not confirmed
    assert error >= np.ptp(values)


def test_a_fourth_level_that_agrees_by_accident_is_not_believed():
    values = 1e-3 / np.array([2.0, 3.0, 5.0, 8.0]) ** 2
    values[0] += 1.0
    assert estimate(values[1:], (3, 5, 8))[1] < 1e-6 < 0.1 < estimate(values, (2, 3, 5, 8))[1]


def test_errors_in_space_and_time_that_cancel_are_both_counted():
    def error(mesh, steps):
        return 1 / mesh - 1 / steps

    marches = [(2, 3), (2, 5), (2, 2), (3, 3), (5, 5)]
    values = np.reshape([7 + error(*march) for march in marches], (1, -1, 1, 1))
    together, apart = (
        each(values, np.array((2, 3, 5)), CORRECTION_WEIGHT, True).ravel() for each in (extrapolate, extrapolate_apart)
    )
    assert together[0] == apart[0] == pytest.approx(7)
    assert together[3] < 1e-10
    assert apart[3] == pytest.approx(2 * estimate(1 / np.array([2.0, 3.0, 5.0]))[1])


def test_no_order_is_confirmed_on_cells_that_resolve_nothing():
    values = np.reshape(7 + 1 / np.array([4.0, 9.0, 25.0]), (1, -1, 1, 1))
    *_, error, unconfirmed = extrapolate(values, np.array((2, 3, 5)), CORRECTION_WEIGHT, False).ravel()
    assert unconfirmed
    assert error >= np.ptp(values)


def test_levels_that_agree_at_one_point_are_judged_by_its_neighbours():
    values = np.array([[5.0, 5.0], [5.0, 5.1], [5.0, 5.0]]).reshape(1, 3, 2, 1)
    value, _, _, error, _ = extrapolate(values, np.array((2, 3, 5)), CORRECTION_WEIGHT, True).ravel()
    assert (value, error > 0.1) == (5, True)


def test_nested_estimate_lets_a_nan_through():
    assert np.isnan(estimate([1, np.nan, 1.0])[1])
