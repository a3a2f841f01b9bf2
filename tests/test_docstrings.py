"""Every public function and class names its parameters, and has an example that runs."""

import doctest
import importlib
import inspect
import re

import pytest

PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in ("backtest", "data", "estimators", "optimizers", "strategies")
    for module in [importlib.import_module(f"thetafolio.{package}")]
    for name in module.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_names_its_parameters_and_its_result(name):
    text = inspect.getdoc(PUBLIC[name])
    entries = " ".join(re.findall(r"^(\S.*?)(?: : .*)?$", text.partition("Parameters")[2], re.M))
    for parameter in inspect.signature(PUBLIC[name]).parameters:
        assert re.search(rf"\b{parameter}\b", entries), parameter
    assert "Returns\n---" in text
