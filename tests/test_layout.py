import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "data": set(),
    "estimators": set(),
    "optimizers": set(),
    "strategies": {"data", "estimators", "optimizers"},
    "backtest": {"data", "estimators", "optimizers", "strategies"},
}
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


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_flow_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        for name in imports(path):
            assert name[0] not in PEERS, path
            if name[0] == "thetafolio":
                assert name[1] in {package, *MAY_IMPORT[package]}, path


def test_every_package_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    found = {
        ".".join(("thetafolio", *path.parent.relative_to(ROOT).parts))
        for package in MAY_IMPORT
        for path in (ROOT / package).rglob("__init__.py")
    }
    assert set(project["tool"]["setuptools"]["packages"]) == found
