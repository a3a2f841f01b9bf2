import re

import numpy as np
import pandas as pd
import pytest

from support.markets import assert_same_results, cli, random_prices
from thetafolio.backtest import load, run, sweep
from thetafolio.strategies import Strategy


def taking_turns(seed=0, untidy=False):
    """A5 leads in 2020, A4 by more in 2021, and A5 by more again in 2022."""
    prices = random_prices(seed, bars=1100, untidy=untidy)
    years = prices.index.year
    prices["A4"] *= np.cumprod(np.where(years == 2021, 1.015, 1.0))
    prices["A5"] *= np.cumprod(np.select([years == 2020, years == 2022], [1.005, 1.025], 1.0))
    return prices


PRICES = taking_turns()
BOOKS = [{"A5": 0.7, "A6": 0.3}, {"A4": 0.6, "A6": 0.4}]
GRID = {"optimizer": [{"kind": "fixed_weights", "weights": book} for book in BOOKS]}


def swept(folder, grid=GRID, prices=PRICES, options=(), **tables):
    strategy = Strategy(**{"window": {"length": 30}} | tables)
    return sweep(strategy, prices, out=folder, grid=grid, **{"report": False} | dict(options))


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_it_agrees_with_a_plain_loop_that_pays_for_switching(tmp_path, lag):
    result = swept(tmp_path, costs={"bps": 50}, rebalance={"every": "quarter", "lag": lag})
    followed = load(tmp_path / "walk_forward")
    choices = followed.table("choices").set_index("year")
    assert list(choices["run"]) == list(result.summary["run"][[0, 1, 0, 0]])
    assert list(choices["trade_date"].notna()) == [True, True, True, False]

    dates, values, navs, orders = PRICES.index, None, [], {}
    for bar, (today, tomorrow) in enumerate(zip(dates, [*dates[1:], dates[-1]], strict=True)):
        if tomorrow.year > 2020 and tomorrow.quarter != today.quarter:
            book = BOOKS[tomorrow.year == 2022]
            orders[bar + lag] = np.array([book.get(name, 0) for name in PRICES])
        if values is not None:
            values = values * PRICES.to_numpy()[bar] / PRICES.to_numpy()[bar - 1]
        if bar in orders:
            before, held = (1.0, 0.0) if values is None else (values.sum(), values)
            after = before
            for _ in range(20):
                after = before - 0.005 * np.abs(after * orders[bar] - held).sum()
            values = after * orders[bar]
        navs += [] if values is None else [values.sum()]
    np.testing.assert_allclose(followed.nav, navs, rtol=1e-10)
    assert result.statistics["walk_forward_sharpe"] == pytest.approx(followed.metrics["sharpe"])
    assert "walk_forward" not in list(result.summary["run"])


CAPS = {"constraints.assets": [{"A5": {"min": 0.6}}, {"A4": {"min": 0.6}}]}


@pytest.mark.parametrize(
    "tables",
    [
        {"rebalance": {"every": 37}},
        {"rebalance": {"every": "week", "band": 0.03, "lag": 0}},
        {"rebalance": {"every": "never"}, "data": {"delisting_return": -0.3}},
        {"costs": {"bps": 30}, "optimizer": {"cost_weight": 5}},
        {"risk": {"target_volatility": 0.1}, "data": {"cash_rate": 0.04}},
    ],
    ids=str,
)
def test_between_switches_it_earns_what_the_chosen_variant_earns(tmp_path, tables):
    swept(tmp_path, CAPS, taking_turns(2, untidy=True), **tables)
    followed = load(tmp_path / "walk_forward")
    spells = followed.table("choices").dropna(subset="trade_date")
    assert len(spells) > 1
    ours = followed.table("returns").set_index("date")[["return", "benchmark"]]
    starts = spells["trade_date"]
    for name, start, stop in zip(spells["run"], starts, [*starts[1:], "2099"], strict=True):
        theirs = load(tmp_path / name).table("returns").set_index("date")[ours.columns]
        between = ours[(ours.index > start) & (ours.index < stop)]
        np.testing.assert_allclose(between, theirs.loc[between.index], atol=1e-10)
    assert followed.metrics["predicted_volatility"] > 0


def test_later_data_changes_nothing_earlier_and_resume_extends_it(tmp_path):
    tables = {"costs": {"bps": 10}, "rebalance": {"every": 37}}
    swept(tmp_path / "whole", **tables)
    swept(tmp_path / "cut", prices=PRICES[:"2022-06-15"], **tables)
    whole = load(tmp_path / "whole/walk_forward")
    assert_same_results(load(tmp_path / "cut/walk_forward"), whole, until="2022-06-15")
    swept(tmp_path / "cut", options={"resume": True}, **tables)
    assert_same_results(load(tmp_path / "cut/walk_forward"), whole)


def test_variants_may_differ_in_assets_lag_and_costs(tmp_path):
    grid = {"data.assets": [["A5", "A6"], ["A4", "A7"]], "rebalance.lag": [1, 4]}
    swept(tmp_path / "a", grid, optimizer="equal_weight", constraints={"max_turnover": 0.3})
    followed = load(tmp_path / "a/walk_forward")
    assert list(followed.weights) == ["A4", "A5", "A6", "A7"]
    relaxed = followed.rebalances.query("status == 'turnover_relaxed'")
    assert relaxed["detail"].str.contains("switches to another variant").sum() == 2

    dearer = {"costs": [{"assets": {"A4": 1e3}}, {"assets": {"A5": 1e3}}], **GRID}
    swept(tmp_path / "b", dearer)
    warnings = load(tmp_path / "b/walk_forward").info["data"]["warnings"]
    assert "keeps its first choice's costs" in warnings[-1]


def test_variants_on_different_files_get_no_run_and_the_reason(tmp_path):
    for name in ("A5", "A4"):
        PRICES[[name, "A6"]].to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "s.toml").write_text(
        'optimizer = "equal_weight"\nestimator = "none"\n[sweep]\ndata.path = ["A5.csv", "A4.csv"]'
    )
    done = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out", "--no-report")
    assert (done.status, (tmp_path / "out/walk_forward").exists()) == (0, False)
    assert "before the cost of switching" in done.out
    assert "no walk-forward run: the chosen variants differ in data.path" in done.out


def test_months_that_are_dated_on_their_first_day_switch_at_the_same_closes(tmp_path):
    for name in ("ME", "MS"):
        swept(
            tmp_path / name,
            prices=PRICES.resample(name).last(),
            estimator="none",
            optimizer="equal_weight",
        )
    ends, starts = (load(tmp_path / name / "walk_forward").nav for name in ("ME", "MS"))
    assert ends.index[0] == pd.Timestamp("2021-01-31")
    np.testing.assert_allclose(starts, ends, rtol=1e-12)


def test_an_outdated_run_is_removed_and_the_users_own_is_kept(tmp_path):
    again, folder = {"overwrite": True}, tmp_path / "walk_forward"
    swept(tmp_path)
    swept(tmp_path, prices=PRICES[:100], options=again)
    assert not folder.exists()
    run(Strategy(name="Mine"), PRICES[:300], out=folder, report=False)
    assert "files of your own" in swept(tmp_path, options=again).statistics["walk_forward_note"]
    assert load(folder).info["name"] == "Mine"


def test_the_table_and_the_verdict_rank_on_common_dates_and_name_the_winner(tmp_path):
    PRICES.drop(columns="A4").to_csv(tmp_path / "prices.csv")
    (tmp_path / "s.toml").write_text('data.path = "prices.csv"\nsweep.window.length = [30, 520]')
    done = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "out")
    summary = pd.read_parquet(tmp_path / "out/summary.parquet").sort_values("rank")
    returns = [load(tmp_path / "out" / name).returns for name in summary["run"]]
    common = pd.concat(returns, axis=1).dropna()[1:]
    sharpes = (common.mean() / common.std() * 252**0.5).to_numpy()
    np.testing.assert_allclose(summary["common_sharpe"], sharpes, rtol=1e-9)
    length, best = summary["window.length"].iloc[0], f"{sharpes.max():.2f}"
    assert re.search(rf"─\n{length} +{best} ", done.out)
    assert f"The best Sharpe ratio is {best}, with window.length = {length}." in done.out
    assert (
        "best sharpe ratio so far"
        in (tmp_path / "out/walk_forward/report.html").read_text("utf-8").lower()
    )


@pytest.mark.parametrize("flows", ["", 'flows.saving = { share = 0.02, every = "year" }'])
def test_it_follows_blends_and_accounts_with_flows(tmp_path, flows):
    PRICES.to_csv(tmp_path / "prices.csv")
    for name, every in (("A4", "11"), ("A5", '"quarter"')):
        (tmp_path / f"{name}.toml").write_text(
            f'estimator = "none"\nrebalance.every = {every}\n'
            f'optimizer = {{ kind = "fixed_weights", weights = {{ {name} = 0.7, A6 = 0.3 }} }}'
        )
    (tmp_path / "s.toml").write_text(
        f'data.path = "prices.csv"\ncosts.bps = 20\n{flows}\n'
        'sweep.blend = [{ "A4.toml" = 0.9, "A5.toml" = 0.1 }, { "A4.toml" = 0.1, "A5.toml" = 0.9 }]'
    )
    sweep(tmp_path / "s.toml", out=tmp_path / "out", report=False)
    followed = load(tmp_path / "out/walk_forward")
    for year, name in followed.table("choices")[["year", "run"]].to_numpy():
        ours, theirs = (x.returns[str(year)][1:] for x in (followed, load(tmp_path / "out" / name)))
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_runs_that_were_stored_without_positions_give_the_same_run(tmp_path):
    tables = {"rebalance": {"every": 37}, "data": {"delisting_return": -0.3}, "costs": {"bps": 9}}
    prices = taking_turns(2, untidy=True)
    result = swept(tmp_path, CAPS, prices, **tables)
    expected = load(tmp_path / "walk_forward").nav
    for folder in map(tmp_path.joinpath, result.summary["run"]):
        (folder / "positions.parquet").unlink()
        rows = pd.read_parquet(folder / "returns.parquet")
        rows.drop(columns=["net", "gross"]).to_parquet(folder / "returns.parquet")
    swept(tmp_path, CAPS, prices, {"resume": True}, **tables)
    np.testing.assert_allclose(load(tmp_path / "walk_forward").nav, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("bps", "words"), [(0, "with no costs"), (5, "after the cost of switching")]
)
def test_the_verdict_speaks_of_costs_only_if_there_are_any(tmp_path, bps, words):
    assert words in " ".join(repr(swept(tmp_path, costs={"bps": bps})).split())
