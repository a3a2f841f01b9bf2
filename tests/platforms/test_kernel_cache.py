"""Compiled code across upgrades and damage, in a build that pip has installed."""

import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numba import cfunc, njit
from numba.core.caching import NullCache

from thetafolio.optimizers._linalg.kernel_cache import sources_of

ROOT = Path(__file__).parents[2]
PACKAGES = ("backtest", "data", "estimators", "optimizers", "strategies")
COPIES = [ROOT / package / "_linalg/kernel_cache.py" for package in ("estimators", "optimizers")]

CALLEE = "from numba import njit\n@njit(cache=True)\ndef inner(x):\n    return x + {}\n"
DOOR = "from ._linalg.callee import (\n    inner,\n)\n"
CALLER = """
from numba import njit
from ..optimizers.door import inner
@njit(cache=True)
def outer(x):
    return 10 * inner(x)
"""
ASK = """
from thetafolio.backtest.caller import outer
print(outer(1), "cached" if outer.stats.cache_hits else "compiled")
"""


def python(site, *arguments):
    environment = os.environ | {"PYTHONPATH": str(site)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def install(source, version, prefix):
    """pip replaces the files of the build and leaves numba's. The wheel needs no build tools."""
    wheel = source.with_name(f"thetafolio-{version}-py3-none-any.whl")
    records = {
        "METADATA": f"Metadata-Version: 2.1\nName: thetafolio\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(wheel, "w") as archive:
        for file in source.rglob("*.py"):
            archive.write(file, file.relative_to(source.parent))
        for name, text in records.items():
            archive.writestr(f"thetafolio-{version}.dist-info/{name}", text)
    options = ["--no-index", "--no-compile", "--ignore-installed", "--prefix", prefix]
    python(prefix, "-m", "pip", "install", *options, wheel)
    return next(prefix.rglob("thetafolio/backtest")).parents[1]


def add_kernels(package, addend):
    (package / "optimizers/_linalg/callee.py").write_text(CALLEE.format(addend))
    (package / "optimizers/door.py").write_text(DOOR)
    (package / "backtest/caller.py").write_text(CALLER)


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "thetafolio"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "__main__.py", folder)
    add_kernels(folder, 1)
    return folder


def test_an_upgrade_that_changes_only_a_callee_gives_the_new_answer(source, tmp_path):
    (prefix := tmp_path / "prefix").mkdir()
    site = install(source, 1, prefix)
    assert python(site, "-c", ASK) == "20 compiled"
    assert "sweep" in python(site, "-m", "thetafolio", "--help")
    add_kernels(source, 2)
    install(source, 2, prefix)
    assert list(site.rglob("caller.outer*.nbi"))
    assert python(site, "-c", ASK) == "30 compiled"


def test_only_a_change_that_a_kernel_could_see_compiles_it_again(source):
    assert python(source.parent, "-c", ASK) == "20 compiled"
    with (source / "optimizers/_portfolios/hierarchical.py").open("a") as unrelated:
        unrelated.write("# changed\n")
    assert python(source.parent, "-c", ASK) == "20 cached"
    add_kernels(source, 2)
    assert python(source.parent, "-c", ASK) == "30 compiled"


def test_damaged_files_are_replaced(source):
    python(source.parent, "-c", ASK)
    (index,) = source.rglob("caller.outer*.nbi")
    index.write_bytes(b"")
    assert python(source.parent, "-c", ASK) == "20 compiled"
    (code,) = source.rglob("caller.outer*.nbc")
    content = code.read_bytes()
    code.write_bytes(content[:1000] + bytes(500) + content[1500:])
    assert python(source.parent, "-c", ASK) == "20 compiled"
    assert code.read_bytes()[1000:1500] != bytes(500)
    assert python(source.parent, "-c", ASK) == "20 cached"


def test_the_cache_is_in_place_before_any_kernel():
    """A new file of kernels fails this only if it imports nothing of estimators or optimizers."""
    for package in PACKAGES:
        for file in (ROOT / package).rglob("*.py"):
            if "njit(" in file.read_text("utf-8"):
                first = sources_of(file) | sources_of(ROOT / package / "__init__.py")
                assert first & set(COPIES), file


@pytest.mark.parametrize("name", ["kernel_cache.py", "kernel_parts.py"])
def test_the_two_copies_are_the_same(name):
    assert COPIES[0].with_name(name).read_bytes() == COPIES[1].with_name(name).read_bytes()


def test_processes_that_want_one_kernel_compile_it_once(source):
    with ThreadPoolExecutor() as threads:
        answers = threads.map(python, [source.parent] * 2, ["-c"] * 2, [ASK] * 2)
    assert sorted(answers) == ["20 cached", "20 compiled"]


def ours(function, **options):
    """A kernel of the package, which keeps nothing on disk."""
    function.__module__ = "thetafolio.test"
    kernel = njit(cache=True, **options)(function)
    kernel._cache = NullCache()
    return kernel


def test_a_callee_has_the_options_of_each_caller_and_can_be_called_itself():
    divide = ours(lambda x, y: x / y)
    lenient = ours(lambda y: divide(1.0, y), error_model="numpy")
    assert lenient(0.0) == np.inf
    for strict in (ours(lambda y: divide(1.0, y)), lambda y: divide(1.0, y)):
        assert strict(4.0) == 0.25
        with pytest.raises(ZeroDivisionError):
            strict(0.0)


def test_other_peoples_kernels_can_share_what_ours_have_compiled():
    def count(x):
        return np.count_nonzero(np.ones(x, np.int16))

    assert ours(count)(3) == njit(count)(3) == 3
    assert cfunc("int64(int64)")(count).ctypes(3) == 3


def test_a_cached_kernel_that_hashes_text_runs_without_the_compiler(source):
    kernel = "\n@njit(cache=True)\ndef distinct(word):\n    return len({word, word[1:], word})\n"
    (source / "backtest/caller.py").write_text(CALLER + kernel)
    ask = "from thetafolio.backtest.caller import distinct as f\n"
    ask += "print(f('ab'), len(f.stats.cache_hits))"
    assert [python(source.parent, "-c", ask) for _ in range(2)] == ["2 0", "2 1"]
