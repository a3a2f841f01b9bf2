import ast
import graphlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("backtest", "data", "estimators", "optimizers", "strategies")
PEERS = {"bt", "clarabel", "cvxcla", "cvxportfolio", "cvxpy", "empyrical", "ffn", "nncg", "piqp"}
PEERS |= {"pypfopt", "quadprog", "quantstats", "skfolio"}


def imports(path):
    """The dotted name of everything imported, with relative ones resolved."""
    package = ("thetafolio", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("package", PACKAGES)
def test_no_peer_is_imported_and_siblings_are_entered_by_the_door(package):
    for path in (ROOT / package).rglob("*.py"):
        for name in imports(path):
            assert name[0] not in PEERS, path
            if name[0] == "thetafolio" and name[1] != package:
                assert not any(part.startswith("_") for part in name), path


@pytest.mark.parametrize("package", PACKAGES)
def test_there_is_no_import_circle(package):
    """Imports inside functions count too."""
    paths = {
        ("thetafolio", *path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / package).rglob("*.py")
    }
    modules = {name[:-1] if name[-1] == "__init__" else name: path for name, path in paths.items()}
    graph = {
        module: {
            tuple(name) if tuple(name) in modules else tuple(name[:-1]) for name in imports(path)
        }
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)


def test_every_package_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    found = {
        ".".join(("thetafolio", *path.parent.relative_to(ROOT).parts))
        for package in PACKAGES
        for path in (ROOT / package).rglob("__init__.py")
    }
    assert set(project["tool"]["setuptools"]["packages"]) == found | {"thetafolio"}
