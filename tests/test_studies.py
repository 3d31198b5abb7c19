"""Each study's quick run, with assertions on its numbers."""

from importlib import import_module

import numpy as np
import pytest

from studies.report import Report


@pytest.fixture
def study(tmp_path):
    def run(name):
        report = Report(name, tmp_path, quick=True)
        import_module(f"studies.{name}").run(report)
        assert {path.suffix for path in tmp_path.iterdir()} == {".md", ".csv", ".png"}
        return report.tables

    return run


def test_constant_volatility(study):
    tables = study("constant_volatility")
    assert (tables["errors"]["error"] < tables["errors"]["eps"]).all()
    orders = tables["order"]["order"]
    assert orders[0] < 1.4
    assert orders[2] > 1.7


def test_linear_solvers(study):
    assert (study("linear_solvers")["solvers"].groupby("nodes")["price"].agg(np.ptp) < 1e-5).all()


def test_adaptivity(study):
    tables = study("adaptivity")
    errors, desk = tables["methods"].query("nodes == 100").set_index("method")["error"], tables["desk"]
    assert errors["adaptive mesh"] < errors["best sinh mesh"] < errors["uniform mesh"] < 1e-3
    assert (desk["price"] < 1e-4).all()
    assert (desk["price"] < desk["best fixed"]).all()


def test_artificial_boundary(study):
    tables = study("artificial_boundary")
    for table in (tables["table-1"], tables["table-2"]):
        assert (table["ours, exact"] - table["converged"]).abs().max() < 2e-3
        assert (table["ours, zero"] - table["paper, zero"]).abs().max() < 1e-2


def test_dividend_boundary(study):
    tables = study("dividend_boundary")
    assert tables["table-1"]["price"].iloc[-1] == pytest.approx(0.0024871, abs=1e-7)
    assert tables["gamma"]["gamma there"][1] == pytest.approx(3.570, rel=0.02)


def test_asian_tables(study):
    tables = study("asian_tables")
    assert tables["figure-4"]["ours"].tolist() == pytest.approx(
        [11.09409, 6.79436, 2.74445, 16.51291, 10.20983, 5.73012], abs=1e-5
    )
    assert tables["table-2"]["price"][1] == pytest.approx(5.70959, abs=1e-2)


def test_cross_check(study):
    tables = study("cross_check")
    assert (tables["monte-carlo"]["z"].abs() < 4).all()
    trees = tables["trees"]
    assert ((trees["PDE"] - trees["tree"]).abs() <= trees["error"] + trees["tree's last change"] + 1e-3).all()


def test_benchmark(study):
    tables = study("benchmark")
    ours = tables["single"].query("pricer == 'adaptive'")
    assert (ours["error"] <= ours["setting"].str.removeprefix("tol ").astype(float)).all()
    assert tables["chains"]["largest difference"][0] < 2e-5


def test_compliance(study):
    tables = study("compliance")
    totals = tables["totals"].iloc[0]
    assert tables["boundaries"]["worst relative error"][0] < 1e-3
    assert tables["greeks"]["covered"].iloc[-1] >= 0.97
    assert (totals["outside tolerance"], totals["refused"]) == (0, 0)
    assert totals["covered"] >= 0.98
