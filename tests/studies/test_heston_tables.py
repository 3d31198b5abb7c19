"""The paper's Heston tables on its own domain, and the independent solver that they are measured against."""

from dataclasses import replace

import numpy as np
import pytest

import adaptive as ad
from studies import heston_tables
from studies.independent import heston, heston_grid
from studies.parts.heston_domain import OnPaperDomain, PayoffAtZeroVariance, controlled, prepared
from studies.tools.published import HESTON_MODEL, HESTON_PUT, HESTON_SPOTS, HESTON_VALUES
from studies.tools.report import Report


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    report = Report("heston_tables", tmp_path_factory.mktemp("heston"), quick=True)
    heston_tables.run(report)
    assert {path.suffix for path in report.folder.iterdir()} == {".md", ".csv", ".png"}
    return report.tables


def test_our_errors_are_no_larger_than_the_papers(tables):
    summary = tables["summary"]
    assert summary["nodes"].tolist() == [(21, 9)] * 3 + [(61, 17)] * 3
    assert (summary["our error"] <= summary["paper's error"]).all()


def test_the_mesh_spans_the_papers_domain():
    spots, variances = prepared(OnPaperDomain(), "S1a", 0.05, (21, 9), quick=True).mesh
    assert [*HESTON_PUT.strike * spots[[0, -1]], *variances[[0, -1]]] == pytest.approx([0, 20, 0, 1])


def test_splitting_does_not_shape_the_mesh():
    exact, split = (ad.solve(HESTON_PUT, HESTON_MODEL, 2e-2, variant=v, linear_solver="lines") for v in (None, "S1b"))
    for ours, theirs in zip(exact.mesh, split.mesh, strict=True):
        assert ours == pytest.approx(theirs)


def test_the_published_values_are_recomputed(tables):
    converged = tables["converged"]
    assert converged["error"].max() < 1e-4
    assert converged.filter(like="S = ").to_numpy() == pytest.approx(np.array([*HESTON_VALUES.values()]), abs=1e-5)


def test_the_grid_agrees_with_the_fourier_formula():
    # Unlike the paper's model, this one has a large mixed term and breaks the Feller condition.
    model, variances = heston.Heston(0, 1.5, 0.04, 0.5, -0.7), np.array([0.0625, 0.25])
    values, error = heston_grid.put(HESTON_SPOTS, variances, 10, 0.25, 0.1, model, american=False, level=2)
    exact = [
        [heston.european("put", s, 10, 0.25, 0.1, 0, replace(model, v0=v)) for s in HESTON_SPOTS] for v in variances
    ]
    assert np.abs(values - exact).max() < min(error, 2e-4)


def test_our_first_step_alone_rules_out_the_papers_counts(tables):
    first = tables["first-steps"]
    assert (first["fewest from ours"] > first["paper's steps"]).all()
    assert (first["fewest from ours"] <= tables["summary"]["our steps"]).all()


def test_the_papers_local_steps_put_its_eps_in_currency(tables):
    replay = tables["replay"]
    ratios = replay["our local steps"] / replay["paper's local steps"]
    assert ratios[replay["ε in"] == "currency"].between(0.75, 1.25).all()
    assert (ratios[replay["ε in"] == "strikes"] < 0.5).all()


def test_the_papers_condition_holds_the_payoff_at_zero_variance():
    march = prepared(PayoffAtZeroVariance(), "S1b", 0.05, (21, 9), quick=True)
    controlled(march, 0.05)
    assert march.values[0][0] == pytest.approx(np.maximum(1 - march.mesh[0], 0), abs=1e-6)
