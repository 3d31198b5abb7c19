"""Chains as people have them, on invented rows, and the slips that must never pass as good rows.

Unless a test says otherwise, the quotes are of 2024-03-01, 49 days before 2024-04-19, at a spot of 81.5.
"""

import datetime as dt
import random
import re
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from adaptive.cli.chain_file import keeping_messages
from adaptive.cli.wording import with_flags
from adaptive.errors import InvalidInput
from adaptive.files import read_chain, write_chain
from adaptive.files.grid import read_grid
from adaptive.files.sheets import rows

DATA = Path(__file__).parents[1] / "data"
CALL, PUT = "XY240419C00080000", "XY240419P00080000"
DATE, SPOT, EXPIRY = {"date": "2024-03-01"}, {"spot": 81.5}, {"expiry": "2024-04-19"}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return tmp_path / "file.csv"

    return save


@pytest.fixture
def read(saved):
    def read_text(text, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            chain = read_chain(saved(text), **options)
        chain.attrs["notes"] = " ".join(str(note.message) for note in caught)
        return chain

    return read_text


def terms(chain):
    rounded = chain.assign(days=chain.expiry * 365).round(9)
    return rounded[["right", "strike", "days", "spot", "quote", "status"]].values.tolist()


PAIR = [["call", 80, 49, 81.5, 4.1, "ok"], ["put", 80, 49, 81.5, 2.2, "ok"]]
LAYOUTS = {
    "ticker and time in titles": (
        "XY (Xy Inc.),81.50,+0.2,\nMar 01 2024 @ 16:15 ET,Bid,81.4,Ask,81.6,Size,1x1,Vol,900\n"
        f"Expiration Date,Calls,Bid,Ask,Vol,Strike,Puts,Bid,Ask,Vol\n"
        f"04/19/2024,{CALL},4,4.2,7,80.000,{PUT},2.1,2.3,9", {}),
    "older symbols and no strike": (
        "Calls,Bid,Ask,Puts,Bid,Ask,\n24 Apr 80.00 (XY2419D80),4,4.2,24 Apr 80.00 (XY2419P80-E),2.1,2.3,", DATE | SPOT),
    "prefixed sides": ("Expiry,PBid,PAsk,Strike,CBid,CAsk\n2024-04-19,2.1,2.3,80,4,4.2", DATE | SPOT),
    "bracketed sides": (
        "[QUOTE_DATE],[UNDERLYING_LAST],[EXPIRE_DATE],[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]\n"
        "2024-03-01,81.5,2024-04-19,4,4.2,80,2.1,2.3", {}),
    "a price for each side": ("Call,Strike,Put\n4.1,80,2.2", DATE | SPOT | EXPIRY),
    "sides saved by pandas": ("Bid,Ask,Strike,Bid.1,Ask.1\n4,4.2,80,2.1,2.3", DATE | SPOT | EXPIRY),
    "a banner": ("PUTS,,,CALLS,\nBid,Ask,Strike,Bid,Ask\n2.1,2.3,80,4,4.2", DATE | SPOT | EXPIRY),
    "a header of two lines": ("Calls,,Strike,Puts,\nBid,Ask,,Bid,Ask\n4,4.2,80,2.1,2.3", DATE | SPOT | EXPIRY),
    "tables in the titles": (
        "Stock quote and option quote for XY on 3/1/24 16:05:00\nUNDERLYING\nLAST,LX,BID,ASK\n81.50,P,81.4,81.6\n"
        "Yield,Ex Div.Date\n1%,2/9/24\n19 APR 24  (49)  100\n,,Mark,BID,ASK,Exp,Strike,BID,ASK,Mark,,\n"
        ",,<empty>,4,4.2,19 APR 24,80,2.1,2.3,2.25,,", {}),
    "a cell that the header lacks": (
        'OI,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,OI,\n,"1,02,000",4,4.2,25,80.00,50,2.1,2.3,-,',
        DATE | SPOT | EXPIRY),
    "no expiry": (
        "Strike,Last,Bid,Midpoint,Ask,Type,Time\n80,4,4,4.1,4.2,Call,02/29/24\n80,2,2.1,2.2,2.3,Put,02/27/24\n"
        "Downloaded as of 2024-03-01 04:15pm CST", SPOT | EXPIRY),
    "symbols under any heading": (
        f"id,b,a\n{CALL},4,4.2\n{PUT},2.1,2.3", DATE | SPOT | {"columns": {"bid": "b", "ask": "a"}}),
    "data date": (
        f"UnderlyingPrice,AKA, DataDate,Bid,Ask\n81.5,{CALL},2024-03-01,4,4.2\n81.5,{PUT},2024-03-01,2.1,2.3", {}),
    "effective date": (
        "Effective Date,Expiry Date,Last Trade Date,Option Type,Strike,Quote,Price of Underlying\n"
        "03-01-2024,04-19-2024,02-02-2024,Call,80,4.1,81.5\n03-01-2024,04-19-2024,02-05-2024,Put,80,2.2,81.5", {}),
    "currency in the headings": (
        "symbol,option_type,strike_price,expiration_date,last_price_usd,bid_price_usd,ask_price_usd\n"
        "XY-19APR24-80-C,call,80,2024-04-19,5,4,4.2\nXY-19APR24-80-P,put,80,2024-04-19,5,2.1,2.3", DATE | SPOT),
    "last trades": (
        "Ticker,Strike,Option Type,PX_LAST,Expiration,Current Price\n"
        "XY US 04/19/24 C80 Equity,80,Call,4.1,2024-04-19,81.5\n"
        "XY US 04/19/24 P80 Equity,80,Put,2.2,2024-04-19,81.5", DATE),
    "strikes already converted": (
        "date,exdate,cp_flag,strike_price,best_bid,best_offer,S\n20240301,20240419,C,80,4,4.2,81.5\n"
        "20240301,20240419,P,80,2.1,2.3,81.5", {"columns": {"spot": "S"}}),
    "a volume named vol": ("Type,Strike,dte,Bid,Ask,Vol\nC,80,49,4,4.2,310\nP,80,49,2.1,2.3,1", SPOT),
    "a spot from after hours": (
        'Xy Inc,Last: 83\n"Date: March 1, 2024 at 8:00 PM EST"\n'
        'Expiry,Bid,Ask,Strike,Bid,Ask\n2024-04-19,4,4.2,80,2.1,2.3',
        {"overrides": SPOT}),
    "calls above puts": (
        "Spot,81.5\nAs of 1 March 2024\nCalls for April 19, 2024\nStrike,Bid,Ask\n80,4,4.2\n"
        "Puts for April 19, 2024\nAsk,Bid,Strike\n2.3,2.1,80", {}),
    "another language": (
        "Art;Basis;Frist;Kurs\nC;80;7;4,1\nP;80;7;2,2",
        SPOT | {"columns": {"right": "art", "strike": "Basis", "expiry (weeks)": "Frist", "quote": "Kurs"}}),
    "pence": ("right,Strike (pence),dte,Spot (GBP),Quote (GBp)\nc,8000,49,81.5,410\np,8000,49,81.5,220", {}),
}  # fmt: skip


@pytest.mark.parametrize(("text", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_gives_the_same_two_options(read, text, options):
    assert terms(read(text, **options)) == PAIR


def test_each_section_has_its_own_titles(read):
    header = "Bid,Ask,Strike,Bid,Ask\n"
    chain = read(
        f"Spot: 81.5\nDate: 2024-03-01\nExpiry: 2024-04-19\n{header}4,4.2,80,2.1,2.3\n"
        f"17 MAY 24 (77) 100\n{header}5,5.2,80,3,3.2\n"
        f"Spot,82\nDate,2024-03-04\nExpiry,2024-04-19\n{header}4,4.2,80,2.1,2.3\n"
        f"Week 3\n{header}4,4.2,80,2.1,2.3\n"
    )
    assert [row[2:4] for row in terms(chain)[:6:2]] == [[49, 81.5], [77, 81.5], [46, 82]]
    assert chain.status.tolist() == ["ok"] * 6 + ["expiry is missing"] * 2


def test_prices_that_rise_with_the_strike_are_puts(read):
    chain = read("Bid,Ask,Strike,Bid,Ask\n2.1,2.3,80,4,4.2\n5,5.2,85,1,1.2", **DATE, **SPOT, **EXPIRY)
    assert terms(chain)[:2] == PAIR


@pytest.mark.parametrize(
    ("text", "options", "fault"),
    [
        ("date,right,strike,expiry,S\n2024-03-01,c,80,1,81\n2024-03-04,c,80,1,85", SPOT, "dates.*--column spot=S"),
        ("date,right,strike,expiry\n2024-03-01,c,80,1\n2024-03-04,c,80,1", {"overrides": SPOT}, "--set spot cannot"),
        ("Spot: 81.5\ndate,right,strike,expiry\n2024-03-01,c,80,1\n2024-03-04,c,80,1", {}, "title's spot"),
        ("symbol,right,strike,expiry\nXY,c,80,1\nZW,c,90,1", SPOT, "several underlyings"),
        ("id,right,strike,t\nXY US 04/19/24 C80,c,80,1\nZW US 04/19/24 C90,c,90,1", SPOT, "several underlyings"),
        (f"id,quote\n{CALL},4\nZW{CALL[2:]},9", DATE | SPOT, "several underlyings"),
        (f"id,quote,Stamp\n{CALL},4,2024-03-01\n{CALL},5,2024-03-04", DATE, "--column quote_date=Stamp"),
        (f"id,quote,spot\n{CALL},4,81\n{CALL},5,83", DATE, "one --date cannot"),
        (f"id,dte\n{CALL},49\n{PUT},46", DATE, "one --date cannot"),
        ("right,strike,expiry\nc,80,1\np,80,1", {"overrides": {"right": "put"}}, "--set right cannot"),
        (f"id\n{CALL}\n{CALL}", DATE | {"overrides": {"right": "put"}}, "contradicts the option symbol"),
        ("right,strike,quote\nc,80,4\nc,80,5", DATE | EXPIRY, "one --expiry cannot"),
    ],
)  # fmt: skip
def test_one_value_is_not_spread_over_many(read, text, options, fault):
    with keeping_messages():
        status = read(text, **options).status
    assert status.map(with_flags).str.contains(fault).tolist() == [True, True]
    assert not status.str.contains("--").any()


def test_roots_of_one_underlying_share_a_spot_and_an_adjusted_one_is_marked(read):
    chain = read("\n".join(["id", *(root + CALL[2:] for root in ("SPX", "SPXW", "SPX1"))]), **DATE, **SPOT)
    assert (set(chain.status), set(chain.underlying), chain.adjusted.tolist()) == (
        {"ok"},
        {"SPX"},
        [False, False, True],
    )
    assert "adjusted root" in chain.attrs["notes"]
    assert read("ticker,root,right,strike,t\nXY,XY,c,80,1\nXY,XY1,c,80,1").adjusted.tolist() == [False, True]


@pytest.mark.parametrize(
    ("header", "lines", "good"),
    [
        ("right,strike,expiry,vol,rate", ["p,80,1,0.3,0.04", "p,80,1,0.04", "p,85,1,0.3,0.04"], [1, 0, 1]),
        ("right,strike,expiry,vol,rate,lots", ["p,80,1,0.3,0.04,7", "p,80,1,0.04,7"], [1, 0]),
        ("right,strike,expiry,vol,rate", ["p,80,1,0.3,0.04,", "p,80,1,0.04,", "p,85,1,0.3,0.04,"], [1, 0, 1]),
        ("right,strike,expiry,vol,note", ["p,80,1,0.3,a", "p,80,1,0.3", "p,85,1,0.3,b,,"], [1, 1, 1]),
        ("right,expiry,spot,strike,note", ["p,1,2100,990,a", "p,1,2100,2,150,b", "p,1,2100,2,150,", "c,1,2100,2,150"],
         [1, 0, 0, 0]),
        ("right,strike,expiry,quote,note", ["p,3000,1,990,a", "p,3100,1,1,060.5"], [1, 0]),
        ("right,expiry,spot,strike,lots", ["p,1,81.5,80,150", "p,1,81.5,5,100"], [1, 1]),
    ],
)  # fmt: skip
def test_a_shifted_row_is_not_ok(read, header, lines, good):
    assert (read("\n".join([header, *lines])).status == "ok").tolist() == good


@pytest.mark.parametrize(
    ("heading", "cell", "column", "value"),
    [
        ("Expiry (mths)", "6", "expiry", 0.5),
        ("expiry_months", "18", "expiry", 1.5),
        ("T (days)", "73", "expiry", 0.2),
        ("years,Rate (bp)", "1,25", "rate", 0.0025),
        ("years,vol_pct", "1,25", "vol", 0.25),
    ],
)
def test_a_unit_is_honoured(read, heading, cell, column, value):
    assert read(f"right,strike,{heading}\np,80,{cell}")[column][0] == value


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("right,Strike (000s),expiry\np,8,1", {}, r"unit in the heading 'Strike \(000s\)'"),
        ("right,Strike (pence),expiry,Spot\np,8000,1,81", {}, "'Spot' states no unit"),
        ("right,Strike (USD),expiry,Quote (BTC)\np,80,1,1", {}, "different currencies"),
        ("right,K,expiry,Desk\np,80,1,a", {}, "--column strike=K .*not used: 'K', 'Desk'"),
        ("right,strike,expiry,Snap Day\np,80,2024-04-19,2024-03-01", {}, "--column 'quote_date=Snap Day'"),
        ("right,strike,expiry\np,80,1", {"columns": {"spot": "S"}}, "names no heading.*'strike'"),
        ("right,strike,expiry\np,80,1", {"columns": {"sopt": "strike"}}, "the name in --column"),
        ("right,strike,expiry\np,80,1", {"overrides": {"vol": "25"}}, "--set vol must be"),
        ("right,strike,expiry\np,80,2024-04-19", DATE | {"expiry_time": "16:00"}, "--set quote_time"),
        ("Bid,Ask,Strike,Bid,Offr\n4,4.2,80,2.1,2.3", DATE | EXPIRY, "only one ask column"),
    ],
)
def test_a_refusal_shows_the_way_forward(read, text, options, message):
    with pytest.raises(InvalidInput) as raised:
        read(text, **options)
    assert re.search(message, with_flags(raised.value))


def test_strikes_are_scaled_by_the_spot_and_a_guess_is_noted(read):
    text = "exdate,cp_flag,strike_price,last\n2024-04-19,C,5000,1"
    assert [read(text, spot=spot, **DATE).strike[0] for spot in (4900, 4.9)] == [5000, 5]
    notes = read(text, **DATE).attrs["notes"]
    assert "divided by 1000" in notes and "last trades" in notes


def test_the_hour_of_expiry(read):
    lines = [f"2024-03-01 {time},c,80,2024-03-0{day}" for time, day in (("10:00", 1), ("1:00 PM", 2), ("16:30", 1))]
    chain = read("\n".join(["date,right,strike,expiry", *lines]), expiry_time="16:00")
    assert (chain.expiry[:2] * 365 * 24).tolist() == pytest.approx([6, 27])
    assert chain.status[2] == "the option expired before the time of the quote"


@pytest.mark.parametrize(("style", "vol"), [(r"0.0\%", 0.015), ('0.0"%"', 0.015), ("0.0%", 1.5), ("0.0_%", 1.5)])
def test_a_workbook_is_read_as_it_shows(tmp_path, style, vol):
    workbook = openpyxl.Workbook()
    workbook.epoch = CALENDAR_MAC_1904
    workbook.active.append(["right", "strike", "expiry", "vol"])
    workbook.active.append(["put", 80, (dt.date(2024, 4, 19) - dt.date(1904, 1, 1)).days, 1.5])
    workbook.active["D2"].number_format = style
    workbook.save(tmp_path / "chain.xlsx")
    chain = read_chain(tmp_path / "chain.xlsx", **DATE)
    assert (chain.expiry_date[0], chain.vol[0]) == ("2024-04-19", vol)


def test_a_written_workbook_keeps_text_as_text(tmp_path):
    write_chain(pd.DataFrame({"id": ["=1+1", "007", "12"], "price": [0.5, None, 2.0]}), tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx", data_only=True).active
    assert list(sheet.values) == [("id", "price"), ("=1+1", 0.5), ("007", None), (12, 2)]


def test_too_many_rows_are_refused_before_they_are_decoded(read, monkeypatch):
    monkeypatch.setattr(rows, "decode", None)
    with pytest.raises(InvalidInput, match="more than 1,000,000 options"):
        read("right,strike,expiry\n" + "p,1,1\n" * 1_100_000)


GRIDS = [
    "time,900,1100\n0,0.3,0.2\n0.5,0.28,0.22",
    "Local vol 2024\n\nt;900;1.100,0\n0;0,3;0,2\n0,5;0,28;0,22\n;;\nTotal;0,58;0,42",
    ',,\n,months,"$1,100.00",900,\n,6,22%,28%,\n,0,20%,30%,',
    "vol (%)\t900\t1100\n0\t30\t20\n0.5\t28\t22",
]


@pytest.mark.parametrize("text", GRIDS)
def test_a_volatility_grid_is_read_however_it_is_saved(saved, text):
    grid = read_grid(saved(text))
    assert (grid.spots, grid.times, grid.vols) == ((900, 1100), (0, 0.5), ((0.3, 0.2), (0.28, 0.22)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,900,1100\n0,0.3\n1,0.3,0.2", "line 2: vol ''"),
        ("time,900,x\n0,0.3,0.2\n1,0.3,0.2", "line 1: spot 'x'"),
        ("900,1100\n0,0.3,0.2\n1,0.3,0.2", "more cells than the header"),
        (",900,1100\n,0.3,0.2", "no label"),
        ("time,900,1100\n0,30,20", "may be a percentage"),
    ],
)
def test_a_damaged_grid_is_refused(saved, text, message):
    with pytest.raises(InvalidInput, match=message):
        read_grid(saved(text))


def mangled(text, draw):
    pieces = [
        ",",
        ";",
        "\n",
        '"',
        "",
        " ",
        "%",
        "-",
        "(",
        "1e308",
        "0",
        "99:99",
        "٣",
        "²",
        "Strike",
        "Calls",
        CALL,
        ",,,\n",
    ]
    for _ in range(draw.randint(1, 4)):
        start = draw.randrange(len(text) + 1)
        copied = text[draw.randrange(len(text) + 1) :][: draw.randint(1, 60)]
        text = text[:start] + draw.choice([*pieces, *[copied] * 6]) + text[start + draw.choice([0, 0, 1, 3, 20]) :]
    return text


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_a_mangled_file_gives_a_table_or_invalid_input(saved, cases=300, seed=14):
    draw, outcomes = random.Random(seed), set()
    files = [(path.read_text(encoding="utf-8"), DATE) for path in sorted(DATA.glob("*.csv"))]
    for text, options in draw.choices([*LAYOUTS.values(), *files, *((grid, None) for grid in GRIDS)], k=cases):
        path, more = saved(mangled(text, draw)), draw.choice([{}, {}, SPOT, EXPIRY, {"expiry_time": "16:00"}])
        try:
            found = read_grid(path) if options is None else read_chain(path, **options | more)
        except InvalidInput as error:
            found = error
        if isinstance(found, pd.DataFrame):
            good = found[found.status == "ok"]
            assert ((good.strike > 0) & (good.expiry >= 0) & good.right.isin(["call", "put"])).all()
        outcomes.add(type(found).__name__)
    assert outcomes == {"DataFrame", "VolGrid", "InvalidInput"}
