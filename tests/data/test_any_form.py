"""One panel in random combinations of forms, and the same files with random damage."""

import csv
import gzip
import io
import random
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.tables import assert_reads, loop_returns
from thetafolio.data import DataError, read_panel
from thetafolio.data._checks import short_warnings
from thetafolio.data._readers import side_tables as side
from thetafolio.data._readers.holdings import read_holdings, read_quotes
from thetafolio.data._readers.rates import read_rates

NAMES = ["NA", "NULL", "TRUE", "0005", "LOW", "OPEN", "BRK.B", "Nestlé", "7203"]
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%y-%m-%d"),
    *("%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%m/%d/%Y 04:00:00 PM"),
    *("%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT23:30:00-05:00", "serial", "unix"),
]


def random_panel(rng):
    days = pd.bdate_range(f"20{rng.randint(10, 24)}-{rng.randint(1, 12)}-01", periods=26)
    steps = np.random.default_rng(rng.getrandbits(32)).normal(1, 0.02, (26, 3))
    values = (rng.choices([3, 80, 1000, 45_000], k=3) * steps.cumprod(axis=0)).round(2)
    prices = pd.DataFrame(values, days, rng.sample(NAMES, 3))
    prices.iloc[: rng.randint(0, 5), 0] = prices.iloc[rng.randint(7, 20), 1] = np.nan
    return prices


def random_file(rng, prices, folder):
    container = rng.choice(["text"] * 5 + ["gzip", "zip", "xlsx", "parquet", "feather"])
    layout = rng.choice(["wide", "long", "folder", "two lines"])
    is_typed = container in ("xlsx", "parquet", "feather")
    spelling, case = rng.choice(DATES), rng.choice([str, str.lower, str.upper])
    missing = rng.choice(["", "NA", "null", "#N/A N/A", ".", "-"])
    marks = str.maketrans(
        {".": (mark := rng.choice(".,")), ",": rng.choice(["", " ", ",."[mark == ","]])}
    )

    def date(day):
        if spelling == "serial":
            return (day - pd.Timestamp("1899-12-30")).days
        return int(day.timestamp()) if spelling == "unix" else day.strftime(spelling)

    def number(value):
        if is_typed:
            return value
        return missing if np.isnan(value) else f"{value:,.2f}".translate(marks)

    def save(header, rows, stem):
        rows = rng.choice([rows, rows[::-1]])
        if container in ("parquet", "feather"):
            columns = pd.MultiIndex.from_arrays(header) if len(header) > 1 else header[0]
            getattr(pd.DataFrame(rows, columns=columns), f"to_{container}")(
                path := folder / f"{stem}.{container}"
            )
            return path
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(header[0])]))
        titles = rng.choice([[], [["Daily prices"], []], [["Source", "a vendor"], ["Rows", 26]]])
        return _save_rows(rng, [*titles, *header, *rows], folder / stem, container)

    days, assets = list(map(date, prices.index)), list(prices)
    cells = [list(map(number, row)) for row in prices.to_numpy()]
    day_word, decoy = case(rng.choice(["Date", "Dates", "Datum"])), number(7.25)
    if layout == "wide":
        return save([[day_word, *assets]], [[d, *r] for d, r in zip(days, cells, strict=True)], "a")
    if layout == "two lines":
        fields = [case("Close")] * 3 + [case("Adj Close")] * 3
        header = rng.sample([["Price", *fields], ["Ticker", *assets, *assets]], 2)
        return save(header, [[d, *[decoy] * 3, *r] for d, r in zip(days, cells, strict=True)], "a")
    if layout == "long":
        order = rng.sample(range(4), 4)
        header = [day_word, case(rng.choice(["Ticker", "Symbol"])), case("Open"), case("Close")]
        rows = [[days[t], assets[i], decoy, cells[t][i]] for t in range(26) for i in range(3)]
        return save([[header[c] for c in order]], [[row[c] for c in order] for row in rows], "a")
    for i, asset in enumerate(assets):
        rows = [[days[t], decoy, cells[t][i]] for t in np.flatnonzero(prices[asset].notna())]
        save([[day_word, case("Low"), case("Close")]], rows, asset)
    return folder


def _save_rows(rng, rows, stem, container):
    path = stem.with_name(
        stem.name + {"text": ".csv", "gzip": ".csv.gz"}.get(container, f".{container}")
    )
    if container == "xlsx":
        pd.DataFrame(map(pd.Series, rows)).to_excel(path, header=False, index=False)
        return path
    text, separator, trailing = io.StringIO(), rng.choice(",;\t|"), rng.choice([[], [""]])
    text.write(rng.choice(["", "", f"sep={separator}\n"]))
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows(row + trailing for row in rows)
    raw = text.getvalue().encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    )
    if container == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"{stem.name}.csv", raw)
    else:
        path.write_bytes(gzip.compress(raw, mtime=0) if container == "gzip" else raw)
    return path


def damaged(rng, raw):
    start = rng.randrange(min(len(raw), rng.choice([80, len(raw)])))
    stop = start + rng.choice([0, 1, 1, 5, 60, len(raw)])
    junk = rng.choice([b"", rng.randbytes(rng.randint(1, 4)), *(bytes([c]) for c in b'",;\n-%e9')])
    return raw[:start] + rng.choice([junk, junk.ljust(min(stop - start, 60), b"1")]) + raw[stop:]


@pytest.mark.parametrize("seed", range(150))
def test_every_form_gives_the_same_numbers(seed, tmp_path):
    rng = random.Random(seed)
    prices = random_panel(rng)
    assert_reads(random_file(rng, prices, tmp_path), loop_returns(prices))


@pytest.mark.parametrize("seed", range(60))
def test_damage_gives_a_result_or_a_clear_error(seed, tmp_path):
    rng = random.Random(seed)
    path = random_file(rng, random_panel(rng), tmp_path)
    victim = min(tmp_path.iterdir())
    raw = victim.read_bytes()
    others = [side.read_groups, side.read_membership, read_rates, side.read_by_asset]
    for _ in range(5):
        victim.write_bytes(damaged(rng, raw))
        for read in (lambda p: short_warnings(read_panel(p)), rng.choice([*others, side.is_dated])):
            try:
                read(path)
            except DataError as error:
                assert str(tmp_path) in str(error)
                assert len(str(error)) < 1500


def shuffled(rng, raw):
    """Lines, or the cells of some lines, are moved, repeated or lost."""
    rows = [line.split(b",") for line in raw.splitlines()]
    for _ in range(rng.randint(1, 4)):
        row = rng.choice(rows)
        match rng.randrange(5):
            case 0:
                rng.shuffle(rows)
            case 1:
                rng.shuffle(row)
            case 2:
                rows.insert(rng.randrange(len(rows)), list(row))
            case 3:
                del row[rng.randint(0, len(row)) :]
            case 4:
                row.insert(rng.randint(0, len(row)), rng.choice(rng.choice(rows) or [b""]))
    return b"\n".join(b",".join(row) for row in rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sample", sorted((Path(__file__).parents[1] / "files").glob("[hpw]*_*")), ids=lambda p: p.name
)
def test_shuffled_exports_give_a_result_or_a_clear_error(sample, write):
    rng, raw = random.Random(sample.name), sample.read_bytes()
    others = [side.read_groups, side.read_membership, side.read_by_asset, read_quotes]
    for _ in range(25):
        path = write(rng.choice([damaged, shuffled])(rng, raw))
        for read in (read_panel, read_holdings, rng.choice(others)):
            try:
                read(path)
            except DataError as error:
                assert str(path) in str(error)
