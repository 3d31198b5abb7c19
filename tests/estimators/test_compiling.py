"""Compiled kernels are never stale, a bad cache costs only a compile, and kernels also run uncompiled."""

import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from estimators.interpreter import interpret

ROOT = Path(__file__).parents[2]
KERNEL = "from estimators.jit import kernel\nfrom toy.constant import A\n\n@kernel\ndef f(x):\n    return A * x\n"
SCRIPT = (
    "from estimators.jit import compiler; from toy.kernels import f;"
    "print(f(1.0), 'loaded' if f.stats.cache_hits else 'compiled', 'unsaved' if compiler.cannot_save else 'saved')"
)


@pytest.fixture
def toy(tmp_path):
    """A package whose kernel uses a constant from another file."""
    (folder := tmp_path / "toy").mkdir()
    for name, text in (("__init__", ""), ("constant", "A = 2.0\n"), ("kernels", KERNEL)):
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    return folder


def started(toy, prelude=""):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", prelude + SCRIPT]
    return subprocess.run(command, cwd=toy.parent, env=environment, capture_output=True, check=True, text=True)


def run(toy, prelude=""):
    return started(toy, prelude).stdout.split()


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


def test_another_numba_or_build_of_python_has_files_of_its_own(toy):
    run(toy)
    free_threaded = "import sysconfig; sysconfig.get_config_vars()['SOABI'] = 'cpython-314t';"
    assert run(toy, free_threaded)[1] == "compiled"
    assert run(toy)[1] == "loaded"
    assert run(toy, "import numba; numba.__version__ += '.1';")[1] == "compiled"


def test_kernels_work_if_numbas_private_interfaces_are_gone(toy):
    assert run(toy, "import numba.core.caching as gone; del gone.IndexDataCacheFile;") == ["2.0", "compiled", "unsaved"]


def test_a_compile_is_announced_and_a_load_is_not(toy):
    assert ["Compiling" in started(toy).stderr for _ in range(2)] == [True, False]


def test_a_short_process_does_not_compile_for_a_small_job(toy):
    finished = started(toy, "from estimators.jit import compiler; compiler.sparing = True;")
    assert (finished.stdout.split()[0], finished.stderr) == ("2.0", "")
    assert not list(toy.glob("__pycache__/*.nbi"))


def test_interpreted_arithmetic_gives_infinities_not_errors():
    assert interpret(lambda x: (1 / x, math.log(x), math.exp(1e9 + x)), 0.0) == (math.inf, -math.inf, math.inf)


UNCOMPILED = """
import adaptive as ad
put, model = ad.Vanilla("put", 100, 1, "american"), ad.BlackScholes(0.05, 0.25, 0, [ad.CashDividend(0.5, 1)])
heston = ad.Heston(0.05, 0.04, 2, 0.04, 0.3, -0.5)
print(ad.price(put, model, 100).price, ad.price_many([put], model, 100, 0.1).price[0])
print(ad.price(put, heston, 100, 1).price)
"""


def test_everything_runs_uncompiled(capsys):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", UNCOMPILED]
    uncompiled = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True, text=True).stdout
    exec(UNCOMPILED, {})
    compiled = capsys.readouterr().out
    assert list(map(float, uncompiled.split())) == pytest.approx(list(map(float, compiled.split())), abs=1e-9)


def test_an_interrupt_ends_a_command_that_is_compiling(tmp_path):
    words = "price put --spot 100 --strike 100 --expiry 1 --rate 0 --v0 0.04 --kappa 2 --theta 0.04 --xi 0.5 --rho -0.5"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "adaptive", *words.split()]
    with subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.PIPE, text=True) as process:
        assert "Compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert process.stderr.read() == "error: interrupted\n"


WARM = """
import sys
from adaptive.cli.warm import warm
warm()
names = [vars(module) for name, module in list(sys.modules.items()) if name.startswith(("adaptive", "estimators"))]
kernels = {each for scope in names for each in scope.values() if hasattr(each, "py_func")}
print(*[bool(each.overloads) for each in kernels if each.targetoptions["nogil"]])
"""


def test_warming_runs_every_long_kernel():
    printed = subprocess.run([sys.executable, "-c", WARM], cwd=ROOT, capture_output=True, check=True, text=True).stdout
    used = printed.splitlines()[-1].split()
    assert len(used) >= 9
    assert set(used) == {"True"}
