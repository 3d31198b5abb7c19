"""The command line, through `main`."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import adaptive as ad
from adaptive import cli
from adaptive.books import chains
from adaptive.books.running import executors
from studies.independent import closed_form, jumps

DATA = Path(__file__).parents[1] / "data"
FLAT = "--spot 100 --expiry 1 --rate 5% --vol 0.25"


@pytest.fixture
def adaptive(monkeypatch, capsys, tmp_path):
    def run(line):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["adaptive", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        out, err = capsys.readouterr()
        return stopped.value.code, out, "".join(line for line in err.splitlines(True) if "Compiling" not in line)

    return run


def test_the_papers_put_as_json_with_a_plot(adaptive, tmp_path):
    status, out, _ = adaptive(
        "price put --exercise american --spot 8,9,10,11,12 --strike 10 --expiry 0.25 --rate 0.1 "
        "--v0 0.0625 --kappa 5 --theta 0.16 --xi 0.9 --rho 0.1 --tol 1e-4 --json --plot put.png"
    )
    assert status == 0
    assert json.loads(out)["price"] == pytest.approx([2.0, 1.107625, 0.520034, 0.213679, 0.082045], abs=1e-4)
    assert (tmp_path / "put.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "line, expected",
    [
        (f"call --strike 100 --digital 10 {FLAT}", 10 * closed_form.cash_digital("call", 100, 100, 1, 0.05, 0, 0.25)),
        (f"payoff --points 0:0,100:0,101:1 {FLAT}", closed_form.european("call", 100, 100, 1, 0.05, 0, 0.25)),
        (f"put --lookback --extreme 110 {FLAT}", closed_form.lookback("put", 100, None, 1, 0.05, 0, 0.25, 110)),
        (f"call --strike 100 --dividend 0.5:3% {FLAT}", closed_form.european("call", 97, 100, 1, 0.05, 0, 0.25)),
        (f"call --strike 100 --lower 105 --rebate 2 {FLAT}", 2.0),
        ("call --asian --strike 100 --spot 100 --expiry 1 --rate 0.02 --vol 0.05", 1.697058),  # Dubois and Lelièvre
        (
            "put --strike 100 --spot 100 --expiry 1 --rate 0.5:1%,1:5% --local-vol v.csv",
            closed_form.european("put", 100, 100, 1, 0.05, 0, 0.2),
        ),
    ],
)
def test_each_contract_has_flags(adaptive, tmp_path, line, expected):
    (tmp_path / "v.csv").write_text("time,50,150\n0,0.2,0.2\n", encoding="utf-8")
    assert float(adaptive(f"price {line} --tol 1e-4")[1].splitlines()[2].split()[1]) == pytest.approx(
        expected, abs=2e-4
    )


@pytest.mark.parametrize(
    "line, words",
    [
        (f"price put --strike -1 {FLAT}", "strike"),
        (f"price put --strike x {FLAT}", "--strike"),
        (f"price put --strike 100 --kappa 1 {FLAT}", "one model"),
        (f"price put --strike 100 --extreme 1 {FLAT}", "needs --lookback"),
        (f"price put --strike 100 --tol 1e-15 {FLAT}", "try --tol"),
        (f"chain {DATA}/cboe.csv --out o.csv --implied-vol --rate 0.05", "add --exercise"),
        (f"chain {DATA}/cboe.csv --out {DATA}/cboe.csv --vol 0.2 --rate 0.05", "input file"),
    ],
)
def test_an_error_is_one_line(adaptive, line, words):
    status, out, err = adaptive(line)
    assert (status, out, err.count("\n")) == (3 if "--tol" in words else 2, "", 1)
    assert words in err


@pytest.mark.filterwarnings("always")
def test_notes_and_the_status_column_name_flags(adaptive, tmp_path):
    rows = "XY,put,100,,0\nZW,put,100,,0\nXY,put,100,90,0.02"
    (tmp_path / "c.csv").write_text(f"ticker,right,strike,spot,div yield\n{rows}", encoding="utf-8")
    _, out, err = adaptive(f"chain c.csv --out o.csv --exercise european --future {FLAT}")
    status = pd.read_csv(tmp_path / "o.csv")["status"]
    assert "1 rows keep the file's own spot, not --spot; --set spot=VALUE overrides it" in err
    assert status[0].startswith("one --spot cannot serve") and status[0].endswith("add --set underlying=NAME")
    assert "left out with --future" in status[2]
    assert status[0] in out


def test_a_users_text_is_not_taken_for_an_argument(adaptive):
    assert "work_limit{0}.csv: cannot be read" in adaptive("chain work_limit{0}.csv --out o.csv")[2]


def test_a_bad_row_stops_no_other(adaptive, tmp_path):
    quote = closed_form.european("call", 100, 100, 0.5, 0.05, 0, 0.2)
    (tmp_path / "in.csv").write_text(
        f"id,right,strike,expiry,quote\n=1+1,call,100,0.5,{quote}\nb,put,x,0.5,1\nc,put,150,0.5,1\n",
        encoding="utf-8",
    )
    status, out, _ = adaptive(
        "chain in.csv --out o.csv --implied-vol --exercise european --spot 100 --rate 0.05 --plot s.png"
    )
    written = pd.read_csv(tmp_path / "o.csv")
    assert (status, written["id"].tolist(), (written["status"] == "ok").tolist()) == (
        0,
        ["'=1+1", "b", "c"],
        [True, False, False],
    )
    assert written["implied_vol"][0] == pytest.approx(0.2, abs=1e-4)
    assert "1 ok" in out


def test_flags_read_any_file_and_new_columns_follow_the_released_ones(adaptive, tmp_path):
    quote = closed_form.european("call", 100, 100, 6 / 24 / 365, 0.05, 0, 0.2)
    (tmp_path / "in.csv").write_text(
        f"Bid,Ask,OI,Strike,Bid,Ask,OI,S\n{quote},{quote},7,100,0,0.5,9,103", encoding="utf-8"
    )
    line = "chain in.csv --out o.xlsx --implied-vol --exercise european --rate 0.05 --date 2024-03-01T10:00"
    line += " --expiry 2024-03-01 --expiry-time 16:00"
    assert "--column spot=S (headings not used: 'OI', 'S')" in adaptive(line)[2]
    assert adaptive(f"{line} --column spot=S --set spot=100")[0] == 0
    written = pd.read_excel(tmp_path / "o.xlsx")
    assert written["implied_vol"][0] == pytest.approx(0.2, abs=1e-3)
    assert (written["OI"].tolist(), written["no_bid"].tolist()) == ([7, 9], [False, True])
    assert ",".join(written).startswith(
        "quote_date,expiry_date,right,strike,expiry,exercise,spot,rate,dividend_yield,vol,bid,ask,quote,"
        "implied_vol,price,error,delta,gamma,theta,status,"
    )


def test_an_interrupt_writes_nothing(adaptive, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(chains, "price_columns", interrupt)
    assert adaptive(f"chain {DATA}/cboe.csv --out o.csv --vol 0.2 --rate 0.05 --exercise american")[0] == 130
    assert not list(tmp_path.iterdir())


def test_a_scheduler_gives_the_same_file(adaptive, tmp_path):
    from distributed import LocalCluster

    line = f"chain {DATA}/cboe.csv --vol 0.2 --rate 0.05 --exercise american"
    adaptive(f"{line} --out threads.csv")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        adaptive(f"{line} --out dask.csv --scheduler {cluster.scheduler_address}")
    assert (tmp_path / "dask.csv").read_bytes() == (tmp_path / "threads.csv").read_bytes()


@pytest.mark.parametrize(
    "plot, words",
    [
        ("same", "same.png, which is also --out"),
        ("x.docx", "suffix must be one of"),
        ("nowhere/x.png", "does not exist"),
    ],
)
def test_a_plot_is_checked_before_any_work(adaptive, monkeypatch, tmp_path, plot, words):
    monkeypatch.setattr(chains, "price_columns", None)
    status, _, err = adaptive(
        f"chain {DATA}/cboe.csv --out same.png --vol 0.2 --rate 0.05 --exercise american --plot {plot}"
    )
    assert (status, words in err, list(tmp_path.iterdir())) == (2, True, [])


def test_price_checks_its_plot_first(adaptive):
    assert adaptive(f"price put --strike 100 {FLAT} --plot x.docx")[:2] == (2, "")


def test_the_version(adaptive):
    assert adaptive("--version")[:2] == (0, f"adaptive {ad.__version__}\n")


def command(line, folder, **environment):
    environment = os.environ | {"PYTHONPATH": str(DATA.parent.parent)} | environment
    words = [sys.executable, "-m", "adaptive", *shlex.split(line)]
    return subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


@pytest.mark.parametrize(
    "line", ["price --help", f"chain {DATA}/cboe.csv --out 結果.csv --vol 0.2 --rate 0.05 --exercise american"]
)
def test_a_console_that_is_not_utf_8(tmp_path, line):
    process = command(line, tmp_path, PYTHONIOENCODING="ascii")
    output = process.communicate()[0]
    assert process.returncode == 0, output
    assert output.isascii()


def test_an_interrupt_stops_the_workers_within_a_second():
    def interrupt(*_):
        time.sleep(0.3)
        stopped.append(time.monotonic())
        raise KeyboardInterrupt

    def work(slow):
        return slow and ad.price(ad.Vanilla("put", 100, 1, "american"), model, 100, 1e-5, work_limit=20)

    model, stopped = ad.Heston(0.03, 0.04, 1.5, 0.05, 0.8, -0.7), []
    ad.price(ad.Vanilla("put", 100, 1, "american"), model, 100, 2e-4)  # compiles
    with pytest.raises(KeyboardInterrupt), executors.executor_or_threads(None) as pool:
        executors.run_all(work, [False, True, True], pool, interrupt)
    pool.shutdown()  # as the interpreter does on its way out
    assert time.monotonic() - stopped[0] < 1


def price_of(run):
    status, out, err = run
    assert (status, err) == (0, "")
    return json.loads(out)["price"][0]


def test_dates_and_a_desks_terms_are_the_librarys(adaptive):
    line = (
        "price C --today 2026-03-02T12:00 --day-count act/360 --expiry 2026-08-29T12:00 --spot 100 --strike 100 --json "
        "--rate 2026-05-31T12:00:4%,1:5% --vol 0.25 --dividend 2026-04-01T12:00:1.5 --escrowed --exercise American "
        "--earliest 2026-03-11T12:00 --lower 85 --window 2026-01-01,2026-05-31T12:00"
    )
    contract = ad.Barrier(ad.Vanilla("call", 100, 0.5, "american", 9 / 360), 85, window=(0, 0.25))
    model = ad.BlackScholes(ad.Curve([0.25, 1], [0.04, 0.05]), 0.25, 0, [ad.CashDividend(30 / 360, 1.5)], escrowed=True)
    assert price_of(adaptive(line)) == ad.price(contract, model, 100).price
    assert "give --today" in adaptive("price put --strike 100 --spot 100 --expiry 2026-06-19 --rate 0 --vol 0.2")[2]


def test_jumps_on_a_future(adaptive, tmp_path):
    exact = jumps.merton_series("put", 100, 100, 1, 0.05, 0.05, 0.25, jumps.Merton(1, -0.1, 0.2))
    terms = "--future --jumps lognormal:1,-0.1,0.2"
    assert price_of(adaptive(f"price put --strike 100 {FLAT} {terms} --json")) == pytest.approx(exact, abs=1e-3)
    (tmp_path / "c.csv").write_text("right,strike,vol\nput,100,0.25\nput,100,\n", encoding="utf-8")
    adaptive(f"chain c.csv --out o.csv --spot 100 --expiry 1 --rate 5% --exercise european {terms}")
    written = pd.read_csv(tmp_path / "o.csv")
    assert (written["price"][0], written["status"][1]) == (pytest.approx(exact, abs=1e-3), "vol is missing")
    assert "lognormal:INTENSITY" in adaptive(f"price put --strike 100 {FLAT} --jumps lognormal:1,2")[2]


@pytest.mark.parametrize(
    "clock, days", [("--today 2026-03-02", 73), ("--date 2026-03-02T17:00 --expiry-time 11:00", 72.75)]
)
def test_a_dividends_date_counts_from_the_chains_quotes(adaptive, tmp_path, clock, days):
    (tmp_path / "c.csv").write_text("right,strike,expiry\ncall,100,2026-05-14\ncall,100,2026-05-13\n", encoding="utf-8")
    adaptive(
        f"chain c.csv --out o.csv --spot 100 --rate 5% --vol 0.25 --exercise european {clock} --dividend 2026-05-14:3%"
    )
    exact = [
        closed_form.european("call", spot, 100, life / 365, 0.05, 0, 0.25)
        for spot, life in ((97, days), (100, days - 1))
    ]
    assert list(pd.read_csv(tmp_path / "o.csv")["price"]) == pytest.approx(exact)


def test_a_model_file_stands_for_the_model_and_its_market(adaptive, tmp_path):
    ad.save_model(ad.BlackScholes(0.05, 0.25, 0.02), tmp_path / "m.json", quote_date="2026-03-02")
    exact, line = closed_form.european("put", 100, 100, 1, 0.05, 0.02, 0.25), "--spot 100 --expiry 1 --model m.json"
    assert price_of(adaptive(f"price put --strike 100 {line} --json")) == pytest.approx(exact, abs=1e-3)
    (tmp_path / "c.csv").write_text("right,strike,rate\nput,100,0.01\n", encoding="utf-8")
    adaptive(f"chain c.csv --exercise european --out o.csv {line}")
    assert pd.read_csv(tmp_path / "o.csv")["price"][0] == pytest.approx(exact)
    assert "cannot go with --rate" in adaptive(f"price put --strike 100 {line} --rate 0")[2]
    assert "is the input file" in adaptive(f"chain c.csv --exercise european --out m.json {line}")[2]


@pytest.mark.filterwarnings("always")
def test_a_saved_model_does_not_pay_a_past_dividend_again(adaptive, tmp_path):
    model = ad.BlackScholes(0.05, 0.25, dividends=[ad.CashDividend(2 / 365, 5)])
    ad.save_model(model, tmp_path / "m.json", quote_date="2026-03-02", spot=450)
    done = adaptive("price put --strike 100 --spot 100 --expiry 1 --model m.json --today 2026-03-09 --json")
    assert json.loads(done[1])["price"] == pytest.approx(
        [closed_form.european("put", 100, 100, 1, 0.05, 0, 0.25)], abs=1e-3
    )
    assert "is of 2026-03-02" in done[2] and "spot of 450" in done[2]


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    "more, said",
    [
        ("--dividend-yield 1.3", "is read as 130%"),
        ("--vol 8", "is read as 800%"),
        ("--dividend 1.5:0.25", "no --dividend falls"),
        ("--dividend-yield 130% --dividend 0.25:1.5", ""),
    ],
)
def test_a_likely_slip_gets_a_note(adaptive, more, said):
    status, _, err = adaptive(f"price put --strike 100 {FLAT} {more}")
    assert status == 0 and said in err and bool(err) == bool(said)


def test_a_chain_has_greeks_on_request(adaptive, tmp_path):
    (tmp_path / "c.csv").write_text("right,strike\nput,100\n", encoding="utf-8")
    adaptive(f"chain c.csv --exercise european --out o.csv {FLAT} --greeks vega")
    exact = closed_form.greeks("put", 100, 100, 1, 0.05, 0, 0.25)["vega"]
    assert pd.read_csv(tmp_path / "o.csv")["vega"][0] == pytest.approx(exact)


def test_an_options_price_is_not_suggested_as_the_spot(adaptive, tmp_path):
    (tmp_path / "c.csv").write_text("right,strike,quote,lastPrice\nput,100,7,7\n", encoding="utf-8")
    assert "spot=HEADING" in adaptive("chain c.csv --exercise european --expiry 1 --rate 0 --vol 0.2 --out o.csv")[2]


def test_a_chain_implies_its_own_yield(adaptive, tmp_path):
    terms = [(right, strike) for right in ("put", "call") for strike in (95, 100, 105)]
    rows = [
        f"{right},{strike},{closed_form.european(right, 100, strike, 1, 0.05, 0.03, 0.25)}" for right, strike in terms
    ]
    (tmp_path / "c.csv").write_text("\n".join(["right,strike,quote", *rows]), encoding="utf-8")
    implied = "--dividend-yield implied --implied-vol"
    adaptive(f"chain c.csv --out o.csv --spot 100 --expiry 1 --rate 5% --exercise european {implied}")
    written = pd.read_csv(tmp_path / "o.csv")
    assert list(written[["dividend_yield", "implied_vol"]].agg(["min", "max"]).values.ravel()) == pytest.approx(
        [0.03, 0.25] * 2, abs=1e-4
    )
