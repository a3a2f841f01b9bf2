"""Every flag or key that an error offers exists on the command that printed it."""

import ast
import re
from functools import partial
from pathlib import Path

import pytest
import typer.main

from support.markets import cli
from thetafolio.backtest import run
from thetafolio.backtest._cli.commands import app
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, Strategy
from thetafolio.strategies.internal import Settings

ROOT = Path(__file__).parents[3]
EQUAL = ROOT / "tests" / "files" / "equal.toml"
QUICK = ["--no-report", "--set", "window.length=4"]
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts}
    for name, command in typer.main.get_command(app).commands.items()
}


def assert_flags_exist(command, done):
    assert done.status == 2
    assert set(FLAG.findall(done.err)) <= FLAGS[command], done.err


def test_no_message_in_the_source_names_an_unknown_flag_or_key():
    tables = "|".join(("data", "orders", "window", "rebalance", "risk", "costs", "constraints"))
    files = (
        path for top in ("backtest", "data", "strategies") for path in (ROOT / top).rglob("*.py")
    )
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))
    for text in (text for text in texts if " " in text and ">>>" not in text):
        assert set(FLAG.findall(text)) <= {"--help", "--version"}.union(*FLAGS.values()), text
        for table, key in re.findall(rf"(?<![\w./])({tables})\.([a-z_]{{3,}})\b(?![(.])", text):
            known = Settings.model_fields[table].annotation.model_fields
            assert key in {*known, "csv", "parquet"}, text


@pytest.mark.parametrize(
    ("flag", "content"),
    [
        ("--holdings", b"Symbol,Bestand\nAAA,10\n"),
        ("--holdings", b"Symbol,Holding\nAAA,$1000\n"),
        ("--holdings", b'asset,shares\nAAA,"1,200"\n'),
        ("--holdings", b"asset,shares\nAAA,10\nOTHER,1\n"),
        ("--quotes", b"Symbol,Bid,Ask\nAAA,99,101\n"),
        ("--quotes", b"Symbol;Price\nAAA;1,200\n"),
    ],
)
def test_following_the_advice_of_orders_works(tmp_path, flag, content):
    (tmp_path / "empty.csv").write_text("asset,shares\n")
    (tmp_path / "file.csv").write_bytes(content)
    files = {"--holdings": tmp_path / "empty.csv", flag: tmp_path / "file.csv"}
    command = ["orders", EQUAL, "--cash", 500, *(word for pair in files.items() for word in pair)]
    assert_flags_exist("orders", done := cli(*command))
    offers = re.findall(r'([\w.]+) = ("[^"]*"|\[.*?\]|\{.*?\})', done.err)
    for key, value in offers:
        assert "unknown key" not in cli(*command, "--set", f"{key}={value}").err
    assert cli(*command, "--set", "=".join(offers[-1])).status == 0


@pytest.mark.parametrize(
    "text",
    [
        "d,A\n01/02/2024,1\n01/03/2024,2\n",
        "d;A\n2024-01-12;500\n2024-01-15;1,000\n",
        "d,CLOSE,XOM\n2024-01-12,1,1\n2024-01-15,2,1\n",
        "d,ticker,x,y\n2024-01-12,A,1,1\n2024-01-15,A,2,3\n",
        "date,PRC\n2024-01-12,1\n2024-01-15,2\n",
        "date,A\n2024-01-12,1%\n2024-01-15,2%\n",
    ],
)
def test_following_the_advice_for_prices_works_as_a_flag_and_as_a_key(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text)
    assert_flags_exist("check", done := cli("check", path))
    key, value = re.findall(r'(\w+) = "([^"]*)"', done.err)[0]
    flag = "--" + key.replace("_", "-")
    assert flag in done.err
    assert cli("check", path, flag, value).status == 0
    Strategy(data={"path": path, key: value})


def test_the_advice_for_a_side_file_works(tmp_path):
    (path := tmp_path / "w.csv").write_text("asset,old,new\nAAA,1,0.5\nBBB,0,0.5\n")
    command = ["run", EQUAL, "--out", tmp_path / "run", *QUICK, "--set"]
    done = cli(*command, f"data.benchmark_weights='{path}'")
    assert 'For a side file: { path = "w.csv", field = "new" }' in done.err
    assert cli(*command, f"data.benchmark_weights={{path='{path}', field='new'}}").status == 0


@pytest.mark.parametrize("command", ["run", "frontier", "sweep", "demo"])
def test_a_folder_that_is_taken_is_refused_with_the_commands_own_flags(tmp_path, command):
    extra = {"sweep": ["--set", 'sweep={"costs.bps"=[1]}', *QUICK], "run": QUICK}
    assert cli("run", EQUAL, "--out", tmp_path, *QUICK).status == 0
    strategy = [] if command == "demo" else [EQUAL]
    assert_flags_exist(command, cli(command, *strategy, "--out", tmp_path, *extra.get(command, [])))


def test_a_function_with_an_unknown_parameter_is_told_to_use_partial():
    def first(window, count):
        return dict.fromkeys(window.columns[:count], 1 / count)

    with pytest.raises(ConfigError, match=r"'count'.*functools\.partial"):
        Strategy(optimizer=first)
    overrides = {"optimizer": partial(first, count=2), "window.length": 4}
    assert run(EQUAL, overrides=overrides).weights.iloc[0].tolist() == [0.5, 0.5]


def test_a_ticker_in_place_of_a_file_is_pointed_out():
    with pytest.raises(DataError, match="must name a file and not a column or ticker"):
        run(EQUAL, overrides={"data.benchmark": "SPY", "window.length": 4})
