"""Chain files: each layout, the ways people re-save them, bad rows, ambiguity, and safe writing."""

import csv
import datetime as dt
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from adaptive.cli.wording import with_flags
from adaptive.errors import InvalidInput
from adaptive.files import COLUMNS, check_destination, read_chain, write_chain

DATA = Path(__file__).parents[1] / "data"
NAN = float("nan")
pytestmark = pytest.mark.filterwarnings("ignore:.*(adjusted root|divided by 1000)")  # test_layouts.py checks both


@pytest.fixture
def read(tmp_path):
    def read_contents(contents, **options):
        path = tmp_path / "chain.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return read_chain(path, **options)

    return read_contents


def assert_columns(frame, **expected):
    for name, values in expected.items():
        wanted = values if isinstance(values[0], str) else pytest.approx(values, rel=1e-14, nan_ok=True)
        assert frame[name].tolist() == wanted, name


def rows_of(name):
    return list(csv.reader((DATA / name).read_text(encoding="utf-8").splitlines()))


def joined(rows, delimiter=",", newline="\n"):
    return newline.join(delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows)


def save_workbook(path, *sheets):
    workbook = openpyxl.Workbook()
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def test_cboe_gives_the_call_then_the_put_of_each_line():
    chain = read_chain(DATA / "cboe.csv")
    others = ("Last Sale", "Net", "Volume", "IV", "input_Delta", "input_Gamma", "Open Interest")
    assert tuple(chain) == ("symbol", "quote_date", "expiry_date", *COLUMNS, "underlying", "no_bid", *others)
    assert chain["Open Interest"].tolist() == ["12", "40", "210", "96"]
    assert chain.no_bid.tolist() == [False, True, False, False]
    assert_columns(
        chain,
        right=["call", "put"] * 2,
        strike=[95, 95, 102.5, 102.5],
        expiry=[0, 0, 35 / 365, 35 / 365],
        quote_date=["2024-03-01"] * 4,
        spot=[101.25] * 4,
        quote=[6.3, 0.01, 2.8, 3.6],
        vol=[NAN] * 4,
        status=["ok"] * 4,
    )
    assert chain.exercise.isna().all()


def test_yfinance_takes_the_contract_from_the_symbol_and_needs_a_date():
    chain = read_chain(DATA / "yfinance.csv", date=dt.date(2024, 3, 1))
    assert_columns(
        chain, right=["call", "put"], expiry=[35 / 365, 112 / 365], quote=[4.1, NAN], spot=[NAN] * 2, vol=[NAN] * 2
    )
    with pytest.raises(InvalidInput, match='add date="YYYY-MM-DD"'):
        read_chain(DATA / "yfinance.csv")


def test_days_to_expiry_stand_in_for_a_date(read):
    text = "contractSymbol,lastTradeDate,dte\nO:XM1 240405P00100000,2024-02-01,35"
    assert_columns(read(text), expiry=[35 / 365], strike=[100], right=["put"], expiry_date=["2024-04-05"])
    assert_columns(read(text, date="2024-04-04"), expiry=[1 / 365])


def test_datashop_takes_spot_and_quote_from_one_snapshot(read):
    chain = read_chain(DATA / "datashop.csv")
    assert_columns(
        chain, underlying=["XMPL", "^DEMO"], expiry=[112 / 365, 32 / 365], spot=[101.25, NAN], quote=[7.25, 21.5]
    )
    end_of_day = read(joined(row[:6] + row[10:] for row in rows_of("datashop.csv")))
    assert_columns(end_of_day, spot=[101.65, NAN], quote=[7.5, 20.7])


def test_optionmetrics_strikes_are_in_thousandths():
    chain = read_chain(DATA / "optionmetrics.csv")
    assert_columns(
        chain, strike=[102.5, 1250], expiry=[112 / 365, 35 / 365], exercise=["american", "european"], quote=[5.75, 21.5]
    )


def test_a_desk_keeps_its_own_columns():
    chain = read_chain(DATA / "desk.csv")
    assert tuple(chain) == ("quote_date", "expiry_date", "Trade ID", "Book", "input_Price", *COLUMNS)
    assert chain["Trade ID"].tolist() == ["007", "008"]
    assert_columns(chain, vol=[0.25, 0.3], rate=[0.05, 0.045], dividend_yield=[0.01, 0], quote=[55.125, 7.5])


def test_arguments_supply_only_what_the_file_lacks(read):
    with pytest.warns(UserWarning, match="1 rows keep the file's own spot"):
        chain = read("right,strike,expiry,spot\np,1,2024-03-01,7\np,1,2024-03-01,", spot=99, date="2024-02-29")
    assert_columns(chain, spot=[7, 99], expiry=[1 / 365] * 2)


def test_a_guessed_code_page_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="cp1252.*line 2.*with encoding"):
        assert read("right,strike,expiry,book\np,1,1,Genève".encode("cp1252"))["book"][0] == "Genève"
    assert read("right,strike,expiry,book\np,1,1,Łódź".encode("cp1250"), encoding="cp1250")["book"][0] == "Łódź"


RESAVINGS = {
    "byte-order mark": lambda rows: joined(rows).encode("utf-8-sig"),
    "unicode text": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "unmarked utf-16": lambda rows: joined(rows).encode("utf-16-be"),
    "old mac": lambda rows: joined(rows, newline="\r"),
    "decimal commas": lambda rows: joined(rows, ";").replace(".", ","),
    "titles and totals": lambda rows: joined([["sep=,"], ["Spot check"], [], *rows, ["", ""], ["Total", "", "9.5"]]),
    "reversed columns": lambda rows: joined(row if ":" in "".join(row[:2]) else row[::-1] for row in rows),
}


@pytest.mark.parametrize("resave", RESAVINGS.values(), ids=RESAVINGS)
@pytest.mark.parametrize("name", ["cboe.csv", "datashop.csv", "optionmetrics.csv", "desk.csv"])
def test_resaving_changes_nothing(read, name, resave):
    pd.testing.assert_frame_equal(read(resave(rows_of(name))), read_chain(DATA / name), check_like=True)


def test_workbook_numbers_dates_and_percent_formats(tmp_path):
    rows = [["RIGHT", "Strike", "Expiry", "Vol", "Quote"], ["P", 1.125, dt.datetime(2024, 4, 5), 3.5, "0,5"]]
    path = save_workbook(tmp_path / "chain.xlsx", [["Notes"]], rows)
    workbook = openpyxl.load_workbook(path)
    workbook.worksheets[-1]["D2"].number_format = "0%"
    workbook.save(path)
    assert_columns(read_chain(path, date="2024-03-01"), strike=[1.125], expiry=[35 / 365], vol=[3.5], quote=[0.5])
    with pytest.raises(InvalidInput, match="both look like chains"):
        read_chain(save_workbook(path, rows, rows))


@pytest.mark.parametrize(
    "spelling",
    ["2024/4/25", "20240425", "25.04.2024", "4/25/24", "25APR2024", '"April 25, 2024"', "45407", "2024-04-25T23:00-05"],
)
def test_date_spellings(read, spelling):
    assert_columns(read(f"right,strike,expiry\nput,1,{spelling}", date="2024-03-01"), expiry=[55 / 365])


@pytest.mark.parametrize(
    "spelling", ["1,234.5", "1.234,5", "1\xa0234,5", "1'234.5", "$1234.50", "1.2345E3", "１２３４.５"]
)
def test_number_spellings(read, spelling):
    assert_columns(read(f"right;strike;expiry\nput;{spelling};1"), strike=[1234.5])


@pytest.mark.parametrize(
    ("text", "message", "option", "column", "value"),
    [
        ("right,strike,expiry\np,1,04/05/2024", "line 2: expiry '04/05/2024'.*dayfirst=False", {"dayfirst": True},
         "expiry_date", "2024-05-04"),
        ('right,strike,expiry\np,"1,234",1', "line 2: strike '1,234'.*decimal=", {"decimal": "."}, "strike", 1234),
        ("right;strike;expiry\np;1.234;1", "line 2: strike '1.234'.*decimal=", {"decimal": ","}, "strike", 1234),
    ],
)  # fmt: skip
def test_an_ambiguity_names_the_option_that_resolves_it(read, text, message, option, column, value):
    with pytest.raises(InvalidInput, match=message):
        read(text, date="2024-03-01")
    assert read(text, date="2024-03-01", **option)[column][0] == value


@pytest.mark.parametrize(
    ("text", "column", "value"),
    [
        ("right,strike,expiry\np,1,04/05/2024\np,1,13/05/2024", "expiry_date", "2024-05-04"),
        ("symbol,expiry\nX240405P00001000,04/05/2024", "expiry_date", "2024-04-05"),
        ("right,strike,expiry,traded\np,1,04/05/2024,02/28/2024", "expiry_date", "2024-04-05"),
        ("symbol;strike\nX240405P01234000;1.234", "strike", 1234),
        ("right;strike;expiry\np;1,234;0,5", "strike", 1.234),
        ("right;strike;expiry\np;1,234;0.5\np;2,5;1", "strike", 1.234),
        ("right,strike,expiry\np,1.234,1", "strike", 1.234),
        ("right,strike,expiry,vol (%)\np,1,1,25", "vol", 0.25),
        ("right,strike,expiry (days)\np,1,73", "expiry", 0.2),
        ("right,strike,expiry,rate\np,1,1,(0.5%)", "rate", -0.005),
        ("Résumé\nright;strike;expiry\np;1\xa0234,5;1".encode("cp1252"), "strike", 1234.5),
    ],
)
def test_the_file_settles_what_it_can(read, text, column, value):
    assert read(text, date="2024-03-01")[column][0] == value


@pytest.mark.parametrize(
    ("row", "status"),
    [
        ("straddle,100,1", "right 'straddle' is not call or put"),
        ("put,abc,1", "strike 'abc' is not a number"),
        ("put,,1", "strike is missing"),
        ("put,-5,1", "strike '-5' is not positive"),
        ("put,95%,1", "strike '95%' cannot be a percentage"),
        ("put,100,-1", "expiry -1 is negative"),
        ("put,100,2024", "expiry '2024' is not a date or a number of years"),
        ("put,100,Jun 2024", "expiry 'Jun 2024' is not a date or a number of years"),
        ("put,100,2024-02-01", "expiry 2024-02-01 is before the quote date 2024-03-01"),
        ("put,100,1,#DIV/0!", "vol '#DIV/0!' is not a number"),
        ("put,1,100,25,0.2", "the row has more cells than the header"),
        ('put,"100,1', "expiry is missing"),
    ],
)
def test_a_bad_row_gets_a_reason_and_spares_the_others(read, row, status):
    chain = read(f"right,strike,expiry,vol\ncall,90,2024-04-05,0.2\n{row}\ncall,110,0.5,0.3\n", date="2024-03-01")
    assert chain.status.tolist() == ["ok", status, "ok"]
    assert_columns(chain.iloc[[0, 2]], strike=[90, 110], expiry=[35 / 365, 0.5])


def test_a_row_that_contradicts_its_symbol_is_rejected(read):
    chain = read("symbol,right,strike\nX240405P00100000,call,100\nX240405P00100000,put,10", date="2024-03-01")
    assert chain.status.tolist() == [
        f"{cell} contradicts the option symbol" for cell in ("right 'call'", "strike '10'")
    ]


def test_quotes(read):
    prices = ["0,1,", "2,1,", "0,0,", ",1,", "1,2,1.25"]
    chain = read("right,strike,expiry,bid,ask,quote\n" + "\n".join(f"put,1,1,{row}" for row in prices))
    assert_columns(chain, quote=[0.5, NAN, NAN, NAN, 1.25], status=["ok"] * 5)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 truncated", "damaged workbook"),
        ("a,b\n1,2", "no header"),
        ("right,strike,expiry\n", "no options"),
        ("strike,expiry\n1,1", "no 'right' column"),
        ("right,strike,expiry (trading days)\np,1,3", "unit in the heading .* is unknown"),
        ("right,strike,expiry,Strike\np,1,1,2", "2 columns named"),
        ("right,strike,expiry,vol\np,1,1,25", "line 2: vol '25'.*write 25%"),
        ("right,strike,expiry\np,1,30", "line 2: expiry '30' may be days or years"),
        pytest.param("right,strike,expiry\n" + "p,1,1\n" * 1_100_000, "more than 1,000,000 options", id="too long"),
    ],
)
def test_refusals(read, contents, message):
    with pytest.raises(InvalidInput, match=message):
        read(contents)


@pytest.mark.parametrize("option", [{"spot": NAN}, {"date": "1/2/24"}, {"decimal": ";"}, {"encoding": "klingon"}])
def test_a_bad_argument_is_named_and_so_is_its_flag(option):
    (name,) = option
    with pytest.raises(InvalidInput, match=f"(^|: ){name} ") as raised:
        read_chain(DATA / "desk.csv", **option)
    assert raised.value.field == name and f"--{name} " in with_flags(raised.value)


def test_a_missing_file_is_invalid_input(tmp_path):
    with pytest.raises(InvalidInput, match="absent.csv: cannot be read"):
        read_chain(tmp_path / "absent.csv")


def test_written_numbers_round_trip_and_formulas_stay_text(tmp_path):
    path = tmp_path / "out.csv"
    write_chain(
        pd.DataFrame({"=note": ["=1+1", "-5", None, "a\r@b"], "delta": [-1 / 3, np.nan, 0.1 + 0.2, 1e-300]}), path
    )
    with path.open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=note", "delta"],
            ["'=1+1", repr(-1 / 3)],
            ["-5", ""],
            ["", repr(0.1 + 0.2)],
            ["a\r@b", "1e-300"],
        ]
    (tmp_path / "ordinary").touch()
    assert path.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    path = tmp_path / "out.csv"
    path.write_text("old", encoding="utf-8")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_chain(pd.DataFrame({"price": [1.0]}), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text(encoding="utf-8") == "old"


def test_destinations(tmp_path):
    source = tmp_path / "in.csv"
    source.touch()
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    check_destination(source, tmp_path / "out.csv")
    refusals = {"soft.csv": "input file", "hard.csv": "input file", ".": "directory", "no/out.csv": "does not exist"}
    for name, message in refusals.items():
        with pytest.raises(InvalidInput, match=message):
            check_destination(source, tmp_path / name)
    with pytest.raises(InvalidInput, match="does not exist"):
        write_chain(pd.DataFrame(), tmp_path / "no" / "out.csv")
