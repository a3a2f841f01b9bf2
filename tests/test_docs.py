"""Every example in the manual runs and prints what it shows, and the references are complete."""

import importlib
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from support.manual import BLOCK, OUTPUT, Reader, blocks, shows, write_users_files
from thetafolio.strategies import Strategy
from thetafolio.strategies._estimates.risk import ESTIMATORS, section_for
from thetafolio.strategies._objectives import OBJECTIVES

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_users_files(folder)
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_examples_run_and_print_what_is_shown(page, users_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page not in (README, TUTORIAL):  # those two must work in an empty folder
        shutil.copytree(users_files, tmp_path, dirs_exist_ok=True)
    reader = Reader(page)
    for block in blocks(page):
        reader.follow(block)
        if block.title == OUTPUT:
            assert shows(block.text, reader.printed), f"It printed:\n{reader.printed}"
    for result in reader.results:
        assert result.rebalances["traded"].all(), result.info["name"]
        if page.parent.name == "recipes":
            assert not [text for text in result.info["data"]["warnings"] if "no effect" in text]


@pytest.mark.parametrize(
    ("page", "prices"),
    [(README, "thetafolio-demo/prices.csv"), (TUTORIAL, "example/funds.csv")],
    ids=["readme", "tutorial"],
)
def test_the_first_examples_run_on_three_assets(page, prices, users_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(prices).parent.mkdir()
    funds = pd.read_csv(users_files / "funds.csv", index_col=0)
    funds.set_axis(["STOCKS", "BONDS", "GOLD"], axis=1).to_csv(prices)
    reader = Reader(page)
    for block in blocks(page)[1:]:  # the first runs the demo, whose prices these replace
        reader.follow(block)
    (result,) = reader.results
    assert len(result.table("assets")) == 3
    assert (result.rebalances["status"] == "ok").all()


def test_an_output_must_match_whole():
    assert shows("a\n...\nd\n", "a\nb\nc\nd\n")
    assert not shows("1.5\n", "1.6\n")
    assert not shows("a\n", "a\nb\n")
    assert not shows("", "a\n")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    """But for those that only MkDocs fills."""
    readme = README.read_text("utf-8")
    written = [name_of(page) for page in PAGES[1:] if page.parent.name != "python"]
    assert [name for name in written if name not in readme] == []


@pytest.mark.parametrize("package", ["backtest", "data", "estimators", "optimizers", "strategies"])
def test_every_public_name_is_in_the_reference(package):
    reference = (ROOT / "docs/reference/python.md").read_text("utf-8")
    module = importlib.import_module(f"thetafolio.{package}")
    for name in module.__all__:
        assert re.search(rf"`{getattr(module, name).__name__}\b", reference), name


def test_every_key_is_documented():
    config, text = Strategy().config, "\n".join(page.read_text("utf-8") for page in PAGES)
    keys = {key for table in config.values() if isinstance(table, dict) for key in table}
    for section in (*OBJECTIVES.values(), *map(section_for, ESTIMATORS)):
        keys |= section.model_fields.keys()
    keys |= {*OBJECTIVES, *ESTIMATORS}
    assert [key for key in sorted(keys) if not re.search(rf'[`."]{key}\b|\n{key} =', text)] == []
