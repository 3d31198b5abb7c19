"""The manual's examples run, and imports flow one way."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FLOW = ["errors", "inputs", "files", "solvers", "engine", "problems", "pricing", "cli"]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)), {})


def imported(path):
    return [
        node.module or ""
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
    ]


def test_imports_flow_one_way():
    for path in ROOT.glob("adaptive/*/*.py"):
        allowed = FLOW[: FLOW.index(path.parent.name) + 1]
        allowed = [name for name in allowed if name != "inputs" or path.parent.name not in ("solvers", "engine")]
        assert {name.split(".")[1] for name in imported(path) if name.startswith("adaptive.")} <= set(allowed), path
    for path in [*ROOT.glob("estimators/*.py"), *ROOT.glob("studies/independent/*.py")]:
        assert not [name for name in imported(path) if name.startswith("adaptive")], path
