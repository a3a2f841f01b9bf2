"""Every example in the manual runs, and the references are complete."""

import importlib
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from support.markets import cli
from thetafolio.backtest import run
from thetafolio.data import simulate_market
from thetafolio.strategies import Strategy
from thetafolio.strategies._estimates.risk import ESTIMATORS, section_for
from thetafolio.strategies._objectives import OBJECTIVES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
NEEDS_A_NETWORK = ("download", "--scheduler")


def manual():
    return "\n".join(page.read_text("utf-8") for page in PAGES)


def write_a_users_files():
    market = simulate_market(40, 420, seed=3)
    market.prices.to_csv("prices.csv")
    market.sectors.to_csv("sectors.csv")
    Path("holdings.csv").write_text("asset,shares\n")
    Path("strategy.toml").write_text('[data]\npath = "prices.csv"\n')


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_a_users_files()
    names = {"__name__": "example"}
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        if language == "python":
            exec(compile(text, f"{page.name}, in an example", "exec"), names)
        elif language == "toml":
            # As on a worker, so that the files which a fragment names need not exist.
            Strategy.__new__(Strategy).__setstate__((tomllib.loads(text), tmp_path, page))
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["thetafolio"] and not set(words) & set(NEEDS_A_NETWORK):
                    done = cli(*words[1:])
                    assert done.status == 0, f"{line}\n{done.err}"


def test_each_recipe_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market = simulate_market(300, 420, seed=3)
    prices, whole = market.prices, market.prices.dropna(axis=1)
    prices.to_csv("prices.csv")
    market.sectors.to_csv("sectors.csv")
    whole.iloc[:, :3].set_axis(["SPY", "AGG", "GLD"], axis=1).to_csv("funds.csv")
    whole.iloc[:, :49].pct_change()[1:].to_csv("49_Industry_Portfolios.csv")
    prices[::60].to_csv("scores.csv")
    prices[::60].div(prices[::60].sum(axis=1), axis=0).to_csv("index_weights.csv")
    whole.iloc[:, :3].set_axis(["IBM", "VOD.L", "SAP.DE"], axis=1).to_csv("stocks.csv")
    rates = whole.iloc[:, 3:5].set_axis(["USD", "GBP"], axis=1)
    (rates / rates.iloc[0])[::-1].to_csv("eurofxref-hist.zip")
    years = [f"{year},{0.2 * (year % 3) - 0.1:.1f},0.05,0.04" for year in range(1960, 2000)]
    Path("yearly.csv").write_text("\n".join(["year,sp500,tbond_10y,inflation", *years]))
    for language, file, text in BLOCK.findall((ROOT / "docs/recipes/index.md").read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        if language == "toml":
            result = run(file)
            assert result.rebalances["traded"].all(), file
            assert not [text for text in result.info["data"]["warnings"] if "no effect" in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


@pytest.mark.parametrize("package", ["backtest", "data", "estimators", "optimizers", "strategies"])
def test_every_public_name_is_in_the_reference(package):
    reference = (ROOT / "docs/reference/python.md").read_text("utf-8")
    module = importlib.import_module(f"thetafolio.{package}")
    for name in module.__all__:
        assert re.search(rf"`{getattr(module, name).__name__}\b", reference), name


def test_every_key_is_documented():
    config, text = Strategy().config, manual()
    keys = {key for table in config.values() if isinstance(table, dict) for key in table}
    for section in (*OBJECTIVES.values(), *map(section_for, ESTIMATORS)):
        keys |= section.model_fields.keys()
    keys |= {*OBJECTIVES, *ESTIMATORS}
    assert [key for key in sorted(keys) if not re.search(rf"[`.\"]{key}\b", text)] == []
