"""Model files, and the command that writes them."""

import dataclasses
import datetime
import json
import os
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import adaptive as ad
from adaptive import cli
from adaptive.files import read_model_file
from studies.independent import closed_form, heston

CURVE = ad.Curve([0.5, 2], [0.1 / 3, 1e-7])
PAID = [ad.CashDividend(0.25, 1.5), ad.ProportionalDividend(0.75, 0.02)]
GRID = ad.VolGrid([90, 110], [0.5, 1], [[0.3, 0.2], [0.25, 0.22]], "step")
WRITTEN = """{"format_version": 1, "quote_date": "2026-03-02", "spot": 100, "model":
    {"type": "BlackScholes", "rate": 0.05, "vol": {"type": "Curve", "times": [1, 2], "values": [0.2, 0.3]}}}"""


@pytest.mark.parametrize(
    "model",
    [
        ad.BlackScholes(CURVE, ad.Curve([1, 2], [0.2, 0.3]), 0.01, PAID, escrowed=True),
        ad.BlackScholes(0.05, 0.2, future=True, jumps=ad.DoubleExponentialJumps(1, 0.3, 20, 10)),
        ad.LocalVol(0.05, GRID, CURVE, PAID, [0.3]),
        ad.LocalVol(0.05, GRID, times=[]),
        ad.Heston(CURVE, 0.04, 2, 0.05, 0.6, -0.7, jumps=ad.LognormalJumps(0.5, -0.1, 0.2)),
    ],
)
def test_round_trip(model, tmp_path):
    ad.save_model(model, tmp_path / "m.json", quote_date=pd.Timestamp("2026-03-02 10:30"), spot=np.float64(99.5))
    assert read_model_file(tmp_path / "m.json") == (model, "2026-03-02", 99.5)


def test_a_file_written_by_hand(tmp_path):
    (tmp_path / "m.json").write_text(WRITTEN, encoding="utf-8-sig")
    assert ad.load_model(tmp_path / "m.json") == ad.BlackScholes(0.05, ad.Curve([1, 2], [0.2, 0.3]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('version": 1', 'version": 2', "format_version 2.*upgrade"),
        ('version": 1', 'version": true', "format_version must be"),
        ("format_version", "version", "not a model file"),
        ("BlackScholes", "os.system", "model.type must be one of"),
        ('"rate"', '"rates"', "each key of model"),
        ('"spot"', '"price"', "each key must be"),
        ('"rate": 0.05,', "", "model has no rate"),
        ("0.05", '0.05, "rate": 0.06', "'rate' twice"),
        ("0.05", "NaN", "in model, rate must be"),
        ("[1, 2]", "[true, 2]", "model.vol.times must be a number"),
        ("0.3]", "0.1]", "arbitrage"),
        ("03-02", "13-02", "quote_date must be"),
        ("100", "-1", "spot must be"),
        ("}}}", "}}", "not valid JSON"),
        ("0.05", "[" * 5000, "not valid JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_by_name(old, new, message, tmp_path):
    (tmp_path / "m.json").write_text(WRITTEN.replace(old, new), encoding="utf-8")
    with pytest.raises(ad.InvalidInput, match=f"m.json.*{message}"):
        ad.load_model(tmp_path / "m.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, dated = tmp_path / "m.json", ad.CashDividend(0.5, 1)
    path.write_text("old", encoding="utf-8")
    vars(dated)["time"] = datetime.date(2026, 6, 19)
    with pytest.raises(ad.InvalidInput, match="dividends.time must be a plain number"):
        ad.save_model(ad.BlackScholes(0.05, 0.2, 0, [dated]), path)
    with pytest.raises(ad.InvalidInput, match="model.vol is a function"):
        ad.save_model(ad.LocalVol(0.05, lambda spots, time: 0.2), path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ad.InvalidInput, match="No space"):
        ad.save_model(ad.BlackScholes(0.05, 0.2), path)
    assert [each.read_text(encoding="utf-8") for each in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def fit(monkeypatch, capsys, tmp_path):
    """Runs `adaptive fit` on Heston prices, in a file with its own rate for each expiry."""
    model = heston.Heston(0.05, 2, 0.07, 0.7, -0.6)
    rows = [
        (right, strike, t, rate, heston.european(right, 100, strike, t, rate, 0.01, model))
        for t, rate in ((0.25, 0.04), (1, 0.05))
        for strike in range(80, 125, 10)
        for right in ("put", "call")
    ]
    chain = pd.DataFrame(rows, columns=["right", "strike", "expiry", "rate", "quote"])
    chain.assign(date="2026-03-02").to_csv(tmp_path / "c.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def run(flags):
        line = f"adaptive fit c.csv --spot 100 --exercise european --family heston {flags}"
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_the_command_writes_a_model_a_table_and_a_plot(fit, tmp_path):
    status, said = fit("--fixed kappa=2 --out m.json --table t.csv --plot p.png")
    saved = json.loads((tmp_path / "m.json").read_text(encoding="utf-8"))
    assert (status, saved["quote_date"], saved["spot"], saved["model"]["kappa"]) == (0, "2026-03-02", 100, 2)
    assert saved["model"]["rate"]["values"] == [0.04, 0.05]
    assert saved["model"]["dividend_yield"]["values"] == pytest.approx([0.01, 0.01], abs=1e-6)
    assert saved["model"]["xi"] == pytest.approx(0.7, rel=1e-4)
    assert "Heston fitted to 10 of 20 quotes" in said
    assert len(pd.read_csv(tmp_path / "t.csv")) == 20
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out c.csv", "also the input file"),
        ("--out m.json --table m.json", "also --out"),
        ("--out m.json --fixed kappa", "NAME=VALUE"),
        ("--out m.json --set spot=1000", "check the spot"),
    ],
)
def test_a_refused_command_writes_nothing(fit, flags, message, tmp_path):
    before = (tmp_path / "c.csv").read_bytes()
    status, said = fit(flags)
    assert (status, message in said) == (2, True)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("today", ["2026-02-20", "2026-07-01", "2029-01-01"])
def test_a_model_loaded_on_another_day_keeps_its_dates(tmp_path, today):
    rate, vol = ad.Curve([0.5, 2], [0.02, 0.05]), ad.Curve([0.25, 1], [0.4, 0.25])
    ad.save_model(ad.BlackScholes(rate, vol, 0, PAID), tmp_path / "a.json", quote_date="2026-03-02")
    ad.save_model(ad.LocalVol(0.0, GRID, times=[0.5]), tmp_path / "b.json", quote_date="2026-03-02")
    start = (datetime.date.fromisoformat(today) - datetime.date(2026, 3, 2)).days / 365
    times = start + (np.arange(300_000) + 0.5) / 100_000
    interest = np.select([times < 0.5, times < 2], [0.02, 0.06], 0.05).mean()
    variance = np.select([times < 0.25, times < 1], [0.16, 0.03], 0.0625).mean()
    model, local = (ad.load_model(tmp_path / name, today=today) for name in ("a.json", "b.json"))
    assert [paid.time + start for paid in model.dividends] == pytest.approx([t for t in (0.25, 0.75) if t > start])
    found = ad.price(ad.Vanilla("call", 100, 3), dataclasses.replace(model, dividends=()), 100).price
    assert found == pytest.approx(closed_form.european("call", 100, 100, 3, interest, 0, variance**0.5), abs=1e-3)
    assert (local.vol(90, 0.49 - start), local.vol(90, 0.51 - start)) == (0.3, 0.25)
    assert local.times == pytest.approx([0.5 - start])
