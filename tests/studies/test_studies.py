"""Each study's quick run, with assertions on its numbers."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import adaptive as ad
from studies import compliance
from studies.independent import asian
from studies.tools.report import Report


@pytest.fixture
def study(tmp_path):
    def run(name, kinds=(".md", ".csv", ".png")):
        report = Report(name, tmp_path, quick=True)
        import_module(f"studies.{name}").run(report)
        assert {path.suffix for path in tmp_path.iterdir()} == set(kinds)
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
    *_, ours, independent = tables["table-1"].to_dict("records")
    assert ours["price"] == pytest.approx(independent["price"], abs=1e-8)
    assert ours["boundary"] == pytest.approx(independent["boundary"], rel=1e-3)
    meyer, ours = tables["gamma"].to_dict("records")
    assert ours["gamma there"] == pytest.approx(meyer["2r / (σ s)²"], rel=0.02)


def test_asian_tables(study):
    tables = study("asian_tables")
    prices = tables["figure-4"]
    assert prices["ours"].between(prices["lower bound"] - 2e-6, prices["upper bound"] + 2e-6).all()  # Thompson's
    for row in prices.query("vol == '0.3'").itertuples():
        value, accuracy = asian.call(100, row.strike, 1, 0.15, 0.3)
        assert row.ours == pytest.approx(value, abs=accuracy / 10 + 1e-6)
    _, two_axes, one_axis, independent = tables["table-2"]["price"]
    assert two_axes == pytest.approx(independent, abs=1e-2)
    assert one_axis == pytest.approx(independent, abs=1e-5)


def test_tuning(study):
    halved, doubled = study("tuning")["changes"].to_dict("records")
    assert halved["gamma's error"] < 1 < doubled["gamma's error"]  # a smaller budget means a finer mesh


def test_cross_check(study):
    tables = study("cross_check")
    assert (tables["monte-carlo"]["z"].abs() < 4).all()
    trees = tables["trees"]
    assert ((trees["PDE"] - trees["tree"]).abs() <= trees["error"] + trees["tree's last change"] + 1e-3).all()


def test_benchmark(study):
    tables = study("benchmark")
    ours = tables["single"].query("pricer == 'adaptive'")
    assert (ours["error"] <= ours["setting"].str.removeprefix("tol ").astype(float)).all()
    assert (tables["books"]["our worst error"] <= 1e-5).all()
    assert (tables["books"]["they meet"] >= 0.95).all()
    assert tables["jumps"]["error"][0] <= 1e-5


def test_compliance(study):
    tables = study("compliance")
    totals = tables["totals"].iloc[0]
    assert tables["boundaries"]["worst relative error"][0] < 1e-3
    assert 0 < tables["plans"]["max"].max() < 1e-6
    assert tables["greeks"]["covered"].iloc[-1] >= 0.97
    assert (totals["outside tolerance"], totals["refused"], totals["crashed"]) == (0, 0, 0)
    assert totals["covered"] >= 0.98
    in_books = tables["totals"].iloc[-1]
    assert (in_books["outside tolerance"], in_books["refused"], in_books["checked"] > 10) == (0, 0, True)


def test_compliance_records_a_crash_and_goes_on(monkeypatch):
    rows = [compliance.examine(0)]
    monkeypatch.setattr(ad, "price", lambda *_: 1 / 0)
    rows.append(compliance.examine(1))
    assert "ZeroDivisionError" in rows[1]["crash"]
    totals = compliance.summary(pd.DataFrame(rows))
    assert (totals["cases"], totals["checked"], totals["crashed"]) == (2, 1, 1)


def test_abrupt_curves(study):
    totals = study("abrupt_curves", (".md", ".csv"))["totals"].iloc[-1]
    assert (totals["checked"], totals["outside tolerance"]) == (600, 0)
    assert 0 < totals["worst true / tolerance"] < 1
