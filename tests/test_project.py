"""The manual is true to the code, imports flow one way, and the public types help an editor."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest
from mypy import api as mypy

ROOT = Path(__file__).parent.parent
SOURCES = sorted([*ROOT.glob("adaptive/**/*.py"), *ROOT.glob("estimators/*.py")])


def read(path):
    return path.read_text(encoding="utf-8")


def examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", read(page), re.DOTALL))


ARCHITECTURE = read(ROOT / "docs/architecture.md")
LAYOUT = re.findall(r"^\| `((?:adaptive|estimators)[\w.]*)` \|", ARCHITECTURE, re.MULTILINE)  # its packages, in order
PAGES = ("guide", "books", "recipes", "chain-files")
FLOW = ["adaptive.errors", *LAYOUT]


@pytest.mark.parametrize("name", ["README.md", *(f"docs/{page}.md" for page in PAGES)])
def test_examples_run(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert examples(ROOT / name)
    exec(examples(ROOT / name), {})


def package_of(path):
    return ".".join(path.relative_to(ROOT).parent.parts)


def imported(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            yield from (".".join([*above, *filter(None, [node.module]), alias.name]) for alias in node.names)


def upward(source, package):
    """The imports that run against the flow. The numerics may not know the inputs either, nor `estimators` anything."""
    allowed = FLOW[: FLOW.index(package) + 1] if package != "estimators" else [package]
    if package.startswith(("adaptive.solvers", "adaptive.mesh", "adaptive.engine")):
        allowed = [name for name in allowed if not name.startswith(("adaptive.inputs", "adaptive.files"))]
    for name in imported(source, package):
        owner = max((known for known in FLOW if f"{name}.".startswith(f"{known}.")), key=len, default=None)
        if name.split(".")[0] in ("adaptive", "studies") and owner not in allowed and name != "adaptive.__version__":
            yield name


def test_imports_flow_one_way():
    for path in SOURCES:
        # `posing` chooses among the packages below it.
        package = "adaptive.problems.paths" if path.name == "posing.py" else package_of(path)
        assert package == "adaptive" or not list(upward(read(path), package)), path
    for path in ROOT.glob("studies/independent/*.py"):
        assert not [name for name in imported(read(path), "studies.independent") if name.startswith("adaptive")], path


@pytest.mark.parametrize(
    "line",
    [
        "import adaptive",
        "import adaptive.pricing.single",
        "from adaptive import price",
        "from adaptive.engine import checking",
        "from ..planning import plan",
        "def f():\n    from adaptive.inputs.models import Heston",
    ],
)
def test_every_form_of_upward_import_is_seen(line):
    assert list(upward(line, "adaptive.engine.stepping"))


def test_the_architecture_page_has_every_package_and_names_only_what_exists():
    assert {package_of(path) for path in SOURCES} == {"adaptive", *LAYOUT}
    named = re.findall(r"(?:`([\w.]+)` in )?`([\w/]+\.py)`", " ".join(ARCHITECTURE.split()))
    assert len(named) > 30
    for name, file in named:
        source = read(ROOT / file if file.startswith("estimators/") else ROOT / "adaptive" / file)
        assert not name or re.search(rf"(def|class) {name.split('.')[-1]}\b", source), (name, file)


def test_one_name_means_one_thing():
    def constants(path):
        targets = [target for node in ast.parse(read(path)).body for target in getattr(node, "targets", ())]
        return [node.id for target in targets for node in ast.walk(target) if getattr(node, "id", "").isupper()]

    counts = Counter(name for path in SOURCES for name in constants(path) if not name.startswith("_"))
    assert len(counts) > 50
    assert [name for name, count in counts.items() if count > 1] == []


USER_SCRIPT = """
from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import adaptive as ad

put = ad.Vanilla("put", 100, 1, np.array([0.5]))
model: ad.Model = ad.LocalVol(ad.Curve([1], [0.05]), ad.VolGrid([90, 110], [1], np.full((1, 2), 0.2)))
book: list[ad.Contract] = [put, ad.Barrier(put, 80, knock="in")]
one = ad.price(put, model, 100, greeks=["vega"], variant="C1b")
plan: ad.Plan | None = one.plan
assert_type(one.stats, ad.Stats)
assert_type(one.price, float)
assert_type(one.vega, float | None)
assert_type(ad.price(put, model, [90, 100]).delta, NDArray[np.floating])
assert_type(ad.price_many(book, model, 100).price, NDArray[np.floating])
assert_type(ad.solve(put, model, 1e-3).at(100), float)
assert_type(ad.implied_vol(put, 5, 100, 0.05), float)
assert_type(ad.implied_vol([put], [5], 100, 0.05), ad.ImpliedVols)
ad.read_chain("chain.csv")
ad.Vanila("put", 100, 1)  # wrong
ad.Vanilla("putt", 100, 1)  # wrong
ad.Vanilla("put", 100, 1, "amercan")  # wrong
ad.Barrier(put, 80, knock="up")  # wrong
ad.solve(put, model, 1e-3, variant="C3")  # wrong
ad.price(put, model, 100, greeks=["vgea"])  # wrong
len(one.price)  # wrong
"""


def test_a_type_checker_accepts_a_users_script_but_for_its_mistakes(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(USER_SCRIPT, encoding="utf-8")
    monkeypatch.chdir(ROOT)
    report = mypy.run([str(tmp_path / "script.py"), "--follow-imports=silent"])[0]
    wrong = {number for number, line in enumerate(USER_SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(number) for number in re.findall(r"script.py:(\d+): error", report)} == wrong, report
