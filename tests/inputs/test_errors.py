"""Errors are values, which Python words with arguments and the command line with flags."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import pytest

import adaptive as ad
from adaptive.cli.wording import with_flags

LIBRARY = Path(ad.__file__).parent
PUT = ad.Vanilla("put", 100, 1)
MODEL = ad.BlackScholes(0.05, 0.2)


def failure(call):
    with pytest.raises((ad.InvalidInput, ad.ToleranceNotMet, UserWarning)) as raised:
        call()
    return raised.value


def assert_worded(error, in_python, on_the_command_line):
    for each in (error, pickle.loads(pickle.dumps(error))):
        assert in_python in str(each) and "--" not in str(each)
        assert on_the_command_line in with_flags(each)


def test_only_the_command_line_names_flags():
    sources = [path for path in LIBRARY.rglob("*.py") if path.parent.name != "cli"]
    named = [
        f"{path.name}:{node.lineno}"
        for path in sources
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and re.search(r"--[a-z]", node.value)
    ]
    assert len(sources) > 100
    assert named == []


@pytest.mark.parametrize(
    ("call", "in_python", "on_the_command_line"),
    [
        (lambda: ad.price(ad.Vanilla("put", 100, "2026-06-19"), MODEL, 100), "give today=", "give --today"),
        (lambda: ad.price(PUT, MODEL, 100, work_limit=0), "work_limit must be", "--work-limit must be"),
        (lambda: ad.price(PUT, MODEL, 100, local_cap=3), "local_cap must be", "--local-cap must be"),
        (lambda: ad.price(PUT, MODEL, 100, day_count="30/360"), "day_count must be", "--day-count must be"),
        (lambda: ad.price(PUT, MODEL, 100, 1e-15), "try tol=", "try --tol "),
        (lambda: ad.BlackScholes(0, 0.2, 0.1, future=True), "with future=True,", "with --future,"),
        (lambda: ad.Asian("put", 100, 1, fixings=[1], average=90), "and past_fixings is", "and --past-fixings is"),
        (lambda: ad.price_many([ad.Vanilla("put", 1, "2026-06-19")], MODEL, 1), "contracts[0]: ", "give --today"),
    ],
)
def test_a_fault_is_worded_both_ways(call, in_python, on_the_command_line):
    assert_worded(failure(call), in_python, on_the_command_line)


@pytest.mark.parametrize(
    ("text", "options", "in_python", "on_the_command_line"),
    [
        ("right,K,expiry\np,80,1", {}, 'columns={"strike": "K"}', "--column strike=K"),
        ("right,strike,expiry\np,80,30", {}, 'columns={"expiry (days)": "expiry"}', "--column 'expiry (days)=expiry'"),
        ("right,strike,expiry\np,1,04/05/2024", {}, "dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst"),
        ("right;strike;expiry\np;1.234;1", {}, 'decimal="." or decimal=","', "--decimal . or --decimal ,"),
        ("right,strike,expiry\np,80,1", {"overrides": {"vol": "25"}}, 'overrides["vol"] must', "--set vol must"),
        ("right,strike,expiry\np,80,1", {"encoding": "x"}, "encoding 'x' is", "--encoding 'x' is"),
        ("right,strike,t,spot\np,80,1,81", {"spot": 82}, 'overrides={"spot": ...}', "--set spot=VALUE"),
        # The user's own heading is neither a template nor an argument.
        ("right,strike,t,{0} work_limit %s\np,80,1,a", {"columns": {"spot": "{}"}},
         "'{0} work_limit %s'", "--column 'spot={}' names no heading of the file, which has 'right', 'strike', 't', "
         "'{0} work_limit %s'"),
    ],
)  # fmt: skip
def test_a_files_fault_or_note_is_worded_both_ways(tmp_path, text, options, in_python, on_the_command_line):
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_worded(failure(lambda: ad.read_chain(tmp_path / "c.csv", **options)), in_python, on_the_command_line)


def test_an_error_has_its_parts(tmp_path):
    def parts(call):
        error = pickle.loads(pickle.dumps(failure(call)))
        return error.field, error.given, error.remedy

    assert parts(lambda: ad.Vanilla("putt", 1, 1)) == ("right", "putt", "right must be one of 'put', 'call'")
    assert parts(lambda: ad.Vanilla("put", 1, 1, [0.5, 0.5])) == ("exercise", [0.5, 0.5], "give each time once")
    (tmp_path / "c.csv").write_text("right,strike,t,vol (%)\np,80,1,2", encoding="utf-8")
    assert parts(lambda: ad.read_chain(tmp_path / "c.csv")) == ("vol (%)", "2", "write 2% or 200%")


def test_an_error_pickles_even_if_what_was_given_does_not():
    error = failure(lambda: ad.BlackScholes(0.05, lambda spots, time: 0.2))
    copy = pickle.loads(pickle.dumps(error))
    assert callable(error.given)
    assert (str(copy), copy.field, "function" in copy.given) == (str(error), "vol", True)


def test_errors_can_be_made_of_plain_text():
    invalid, missed = pickle.loads(pickle.dumps([ad.InvalidInput("{text}"), ad.ToleranceNotMet("{text}", 7)]))
    assert str(invalid) == with_flags(invalid) == str(missed) == "{text}"
    assert (invalid.field, invalid.given, invalid.remedy, missed.result) == (None, None, None, 7)
