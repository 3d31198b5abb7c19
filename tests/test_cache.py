"""Compiled kernels are never stale, and a bad cache costs only a compile."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
KERNEL = "from estimators.jit import kernel\nfrom toy.constant import A\n\n@kernel\ndef f(x):\n    return A * x\n"
SCRIPT = (
    "from estimators import cache; from toy.kernels import f;"
    "print(f(1.0), 'loaded' if f.stats.cache_hits else 'compiled', 'unsaved' if cache.unwritable else 'saved')"
)


@pytest.fixture
def toy(tmp_path):
    """A package whose kernel uses a constant from another file."""
    (folder := tmp_path / "toy").mkdir()
    for name, text in (("__init__", ""), ("constant", "A = 2.0\n"), ("kernels", KERNEL)):
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    return folder


def run(toy, prelude=""):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", prelude + SCRIPT]
    return (
        subprocess.run(command, cwd=toy.parent, env=environment, capture_output=True, check=True)
        .stdout.decode()
        .split()
    )


def test_an_upgrade_of_another_file_compiles_again(toy):
    assert [run(toy), run(toy)] == [["2.0", "compiled", "saved"], ["2.0", "loaded", "saved"]]
    (toy / "constant.py").write_text("A = 3.0\n", encoding="utf-8")
    assert run(toy)[:2] == ["3.0", "compiled"]
    assert len(list(toy.glob("__pycache__/*.nbi"))) == 1


@pytest.mark.parametrize(
    "suffix, damage", [("nbi", lambda data: b""), ("nbc", lambda data: data[:-3000] + bytes(2000) + data[-1000:])]
)
def test_a_damaged_file_costs_one_compile(toy, suffix, damage):
    run(toy)
    (path,) = toy.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(toy), run(toy)] == [["2.0", "compiled", "saved"], ["2.0", "loaded", "saved"]]


@pytest.mark.parametrize("broken", ["os.replace", "tempfile.TemporaryFile"], ids=["full disk", "read-only folders"])
def test_a_cache_that_cannot_be_written_costs_a_compile(toy, broken):
    prelude = f"import os, tempfile\ndef fail(*_, **__): raise OSError\n{broken} = fail\n"
    assert run(toy, prelude) == ["2.0", "compiled", "unsaved"]


def test_code_for_another_signature_is_not_loaded(toy):
    run(toy, "from toy.kernels import f; f(1.0), f(1j);")
    real, complex_ = sorted(toy.glob("__pycache__/*.nbc"))
    real.write_bytes(complex_.read_bytes())
    assert run(toy) == ["2.0", "compiled", "saved"]
