import copy
import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from support.markets import cli
from thetafolio.strategies import ConfigError, Strategy
from thetafolio.strategies._estimates.risk import ESTIMATORS
from thetafolio.strategies._estimates.signals.kinds import SIGNALS
from thetafolio.strategies._objectives import OBJECTIVES

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```toml[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLES = [
    *(
        text
        for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
        for text in BLOCK.findall(page.read_text("utf-8"))
    ),
    *(file.read_text("utf-8") for file in sorted((ROOT / "strategies").glob("**/*.toml"))
      if file.name != "descriptions.toml"),
]  # fmt: skip


@pytest.fixture(scope="module")
def schema():
    return json.loads(cli("schema").out)


@pytest.fixture(scope="module")
def validator(schema):
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def nodes(node, path=""):
    if isinstance(node, dict | list):
        yield path, node
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from nodes(child, f"{path}/{key}")


def checked(tables):
    """As on a worker, so that the files which it names need not exist."""
    Strategy.__new__(Strategy).__setstate__((tables, ROOT, None))


def test_every_key_and_every_kind_has_a_description(schema):
    """A new one gets its words in strategies/_editors/descriptions.toml."""
    tables = [(path, node) for path, node in nodes(schema) if isinstance(node, dict)]
    named = [(p, x) for p, x in tables if "const" in x or p.split("/")[-2:-1] == ["properties"]]
    assert [path for path, node in named if len(node.get("description", "")) < 10] == []
    assert {node.get("const") for _, node in named} >= {*OBJECTIVES, *ESTIMATORS, *SIGNALS}


def test_every_example_is_accepted(validator):
    assert len(EXAMPLES) > 40
    for text in EXAMPLES:
        tables = tomllib.loads(text)
        validator.validate(tables)
        validator.validate(json.loads(json.dumps(tables, default=str)))


def test_a_misspelt_key_is_refused_wherever_the_product_refuses_it(validator):
    refused = 0
    for tables in map(tomllib.loads, EXAMPLES):
        for number, (_, table) in enumerate(nodes(tables)):
            if not isinstance(table, dict) or not table:
                continue
            changed = copy.deepcopy(tables)
            [*nodes(changed)][number][1]["misspelt"] = next(iter(table.values()))
            try:
                checked(changed)
            except ConfigError as error:
                if "unknown key 'misspelt'" in str(error):
                    assert not validator.is_valid(changed), changed
                    refused += 1
    assert refused > 150


@pytest.mark.parametrize(
    "text",
    [
        'optimizer = "risk_parity"\nestimator = "adaptive"\nexpected_returns = "shrunk"',
        'signals.a = "momentum"\nsignals.b = { path = "a.csv" }\nselect.otherwise = 510300',
        'data = { assets = "A,B", exclude = [7203], start = 2020-01-31, end = "2021-01-31" }',
        'data.cash_rate = "rates.csv"\nconstraints.net = [0.5, 1]\nwindow.length = "12M"',
        'rebalance = { every = 5, on_failure = { kind = "risk_parity", budgets = { A = 1 } } }',
        'estimator = { factors = "auto" }\nsweep.costs.bps = [1, 2]',
        'data.benchmark_weights = "equal"\n'
        'expected_returns.views = { assets = "SPY", return = 0.05, date = 2020-01-31 }',
    ],
)
def test_short_forms_are_accepted(validator, text):
    checked(tomllib.loads(text))
    validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    "text",
    [
        'optimizer.kind = "min_varience"',
        'optimizer = { kind = "equal_weight", measure = "cvar" }',
        'optimizer.kind = "fixed_weights"',
        'estimator = { kind = "sample", factors = 3 }',
        'window.length = "a year"',
        'signals.a = { kind = "trend", length = "a year" }',
        'rebalance.every = "monthly"',
        "rebalance.lag = -1",
        "costs.assets.A = 5000",
        'constraints.max_weight = "5%"',
        "data.start = 2020",
    ],
)
def test_wrong_values_are_refused(validator, text):
    with pytest.raises(ConfigError):
        checked(tomllib.loads(text))
    assert not validator.is_valid(tomllib.loads(text))
